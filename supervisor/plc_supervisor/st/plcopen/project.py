"""Writes the types and POUs that a project's tasks reach, and its configuration."""

from dataclasses import dataclass
from typing import Final

from plc_supervisor.st.charts import FLAGS, NO_FLAGS
from plc_supervisor.st.plcopen import declarations
from plc_supervisor.st.plcopen.bodies import Bodies, body_of, language
from plc_supervisor.st.plcopen.chart import Chart, Walk, run
from plc_supervisor.st.plcopen.contents import Contents, is_codesys
from plc_supervisor.st.plcopen.document import Node, PlcopenError, shown
from plc_supervisor.st.plcopen.linking import Linker
from plc_supervisor.st.plcopen.tasks import instances, program_of, task_text
from plc_supervisor.st.plcopen.text import Reader, at, fresh, name

_KINDS: Final = {"program": "PROGRAM", "function": "FUNCTION", "functionBlock": "FUNCTION_BLOCK"}


@dataclass
class _Project:
    root: Node
    reader: Reader
    contents: Contents
    linker: Linker

    def __post_init__(self) -> None:
        self._seen: set[Node] = set()
        self._texts: dict[Node, str] = {}  # each after those that it needs

    def text(self) -> str:
        resources = self.contents.running()
        if self.reader.codesys and len(resources) > 1:
            raise PlcopenError(resources[1].line, "this is a second application. Export only one")
        started = [self._program(each) for r in resources for each, _ in instances(r)]
        started = started or self._programs_without_tasks()
        for node in started:
            run(self._reach(node))
        sections = {holder: self._globals(holder) for holder in self.contents.globals}
        types = "".join(text for node, text in self._texts.items() if node.tag == "dataType")
        parts = [at(self.root.line, "TYPE") + types + at(self.root.line, "END_TYPE")] * bool(types)
        parts += [self._framed(node) for node in self._texts if node.tag == "pou"]
        if not resources:
            started = [node for node in started if name(node).upper() not in self.linker.called]
        names = {node: self._starter(node, parts) for node in dict.fromkeys(started)}
        return "".join(parts) + self._configuration(resources, sections, names) + self._left_out()

    def _left_out(self) -> str:
        return "".join(
            at(node.line, f"(* Left out, because nothing that runs needs it: {name(node)} *)")
            for node in self.contents.definitions.values()
            if node.tag == "pou" and node not in self._texts
        )

    def _program(self, instance: Node) -> Node:
        node = self.contents.definitions.get(program_of(instance).upper())
        if node is None or node.get("pouType") != "program":
            raise PlcopenError(instance.line, f"the file has no program {program_of(instance)}")
        return node

    def _programs_without_tasks(self) -> list[Node]:
        programs = [n for n in self.contents.definitions.values() if n.get("pouType") == "program"]
        if not programs:
            raise PlcopenError(self.root.line, "the project has no program")
        return programs

    def _reach(self, node: Node) -> Walk:
        if node in self._seen:
            return
        self._seen.add(node)
        called = name(node)
        try:
            text, needed = self._pou(node) if node.tag == "pou" else self._type(node)
        except PlcopenError as error:
            what = "POU" if node.tag == "pou" else "type"
            raise PlcopenError(error.line, f"{what} {called}: {error}") from None
        yield from map(self._reach, needed)
        self._texts[node] = text

    def _type(self, node: Node) -> tuple[str, list[Node]]:
        own = {value.get("name").upper() for value in node.all("baseType/enum/values/value")}
        return self.linker.link(node, own, declarations.data_type(self.reader, node))

    def _pou(self, pou: Node) -> tuple[str, list[Node]]:
        """All between the POU's name and its last line."""
        pou.only("interface", "actions", "transitions", "body")
        if pou.get("pouType") not in _KINDS:
            raise pou.unreadable(f"a POU of the kind {shown(pou.get('pouType'))}")
        code = language(body_of(pou), "ST", "SFC")
        parts = [
            part
            for interface in pou.all("interface")
            for each in interface.only("returnType", *declarations.SECTIONS)
            if each.tag != "returnType" and not (self.reader.codesys and each.tag == "externalVars")
            for part in declarations.lists(each)
        ]
        variables = {name(each).upper(): each for part in parts for each in part.all("variable")}
        bodies = Bodies(self.reader, pou, set(variables), self.linker.taken)
        if code.tag == "ST":
            body = bodies.statements(code, whole_body=True) or at(code.line, "  RETURN;")
        else:
            if self.reader.codesys and (flags := FLAGS & variables.keys()):
                flag = variables[min(flags)]
                raise PlcopenError(flag.line, f"{name(flag)} {NO_FLAGS}")
            body = Chart(bodies, code).text()
        text = "".join(declarations.section(self.reader, part) for part in parts)
        if added := "".join(bodies.additions.variables):
            text += at(code.line, "  VAR") + added + at(code.line, "  END_VAR")
        own = bodies.additions.taken
        if pou.get("pouType") == "function":
            own.add(name(pou).upper())
        text, needed = self.linker.link(pou, own, text, body)
        if result := pou.first("interface/returnType"):
            kind, more = self.linker.link(result, set(), declarations.type_of(self.reader, result))
            text, needed = f" : {kind}{text}", needed + more
        return text, needed

    def _framed(self, pou: Node) -> str:
        key = name(pou).upper()
        kind = "FUNCTION_BLOCK" if key in self.linker.shared else _KINDS[pou.get("pouType")]
        head = at(pou.line, f"{kind} {self.linker.type_names.get(key, name(pou))}")
        return head + self._texts[pou] + at(pou.line, f"END_{kind}")

    def _starter(self, pou: Node, parts: list[str]) -> tuple[str, str]:
        """The name, if not the file's, and the type of the instance that a task runs.

        A program that other code sees has become a block, so it needs a program to call it.
        """
        key, called = name(pou).upper(), name(pou)
        kind = self.linker.type_names.get(key, called)
        if key not in self.linker.shared:
            return "", kind
        starter = fresh(f"{called}_caller", self.linker.taken)
        body = f"VAR_EXTERNAL {called} : {kind}; END_VAR {called}();"
        parts.append(at(pou.line, f"PROGRAM {starter} {body} END_PROGRAM"))
        return fresh(f"{called}_call", self.linker.taken), starter

    def _globals(self, holder: Node) -> str:
        text = "".join(declarations.section(self.reader, p) for p in self.contents.globals[holder])
        text, needed = self.linker.link(holder, set(), text)
        for node in needed:
            run(self._reach(node))
        return text

    def _configuration(
        self, resources: list[Node], sections: dict[Node, str], names: dict[Node, tuple[str, str]]
    ) -> str:
        inner = ""
        for resource in resources:
            inner += at(resource.line, f"  RESOURCE {name(resource)} ON PLC")
            inner += "" if self.reader.codesys else sections.pop(resource, "")
            own = {name(task).upper() for task in resource.all("task")}
            tasks = "".join(task_text(self.reader, task) for task in resource.all("task"))
            inner += self.linker.link(resource, own, tasks)[0]
            for instance, task in instances(resource):
                called, kind = names[self._program(instance)]
                tied = f" WITH {name(task)}" if task else ""
                inner += at(
                    instance.line, f"    PROGRAM {called or name(instance)}{tied} : {kind};"
                )
            inner += at(resource.line, "  END_RESOURCE")
        outer = "".join(sections.values()) + "".join(
            at(pou.line, f"  VAR_GLOBAL {name(pou)} : {self.linker.type_names[key]}; END_VAR")
            for key, pou in self.linker.shared.items()
        )
        if not resources:
            return outer
        holder = self.contents.resources[resources[0]]
        called = name(holder) if holder.tag == "configuration" else "Config0"
        head = at(holder.line, f"CONFIGURATION {called}")
        return head + outer + inner + at(holder.line, "END_CONFIGURATION")


def project_text(root: Node) -> str:
    reader, contents = Reader(is_codesys(root)), Contents()
    contents.gather(root, root)
    if reader.codesys:
        contents.check_implicit_calls()
    for key, node in contents.definitions.items():
        if base := node.first("baseType"):
            reader.strings[key] = declarations.quote_of(reader, base)
    return _Project(root, reader, contents, Linker(reader, contents)).text()
