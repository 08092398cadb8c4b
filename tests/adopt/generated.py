"""Makes up programs that matiec takes, full of values that are state only on some paths."""

from random import Random

TYPES = ("BOOL", "INT", "REAL", "TIME")
STANDARD = {
    "TON": ({"IN": "BOOL", "PT": "TIME"}, {"Q": "BOOL", "ET": "TIME"}),
    "TOF": ({"IN": "BOOL", "PT": "TIME"}, {"Q": "BOOL", "ET": "TIME"}),
    "TP": ({"IN": "BOOL", "PT": "TIME"}, {"Q": "BOOL"}),
    "F_TRIG": ({"CLK": "BOOL"}, {"Q": "BOOL"}),
    "RS": ({"S": "BOOL", "R1": "BOOL"}, {"Q1": "BOOL"}),
    "CTUD": ({"CU": "BOOL", "CD": "BOOL", "PV": "INT"}, {"QU": "BOOL", "CV": "INT"}),
}
HEAD = "TYPE pair : STRUCT low : INT := 2; high : REAL; END_STRUCT; END_TYPE"
QUALIFIERS = ("N", "S", "R", "P", "P0", *(f"{x}, T#60ms" for x in ("L", "D", "SD", "DS", "SL")))


class Unit:
    def __init__(self, random, blocks, fixed, writable):
        """`fixed` and `writable` are the types of the variables that the caller declares."""
        self.random, self.blocks = random, blocks
        own = {f"v{k}": random.choice(TYPES) for k in range(random.randint(2, 6))}
        self.instances = {f"f{k}": random.choice(list(blocks)) for k in range(random.randint(1, 3))}
        self.declared = own | self.instances | {"i": "INT", "j": "INT"}
        self.declared |= {"row": "ARRAY[0..2] OF INT", "one": "pair", "two": "pair"}
        parts = {"row[0]": "INT", "row[2]": "INT", "one.low": "INT", "two.high": "REAL"}
        self.writable = writable | own | parts
        self.readable = self.writable | fixed | {"two.low": "INT", "one.high": "REAL", "i": "INT"}
        for name, type in self.instances.items():
            _, outputs = blocks[type]
            self.readable |= {f"{name}.{pin}": kind for pin, kind in outputs.items()}

    def pick(self, names, type):
        found = [name for name, kind in names.items() if kind == type]
        return self.random.choice(found) if found else None

    def value(self, type, depth=2):
        random = self.random
        if depth == 0 or random.random() < 0.3:
            n = random.randint(1, 9)
            literals = {
                "BOOL": "TRUE",
                "INT": f"INT#{n}",
                "REAL": f"REAL#{n}.25",
                "TIME": f"T#{n}0ms",
            }
            return (random.random() < 0.85 and self.pick(self.readable, type)) or literals[type]
        forms = {
            "BOOL": (
                *("({BOOL} AND NOT {BOOL})", "({BOOL} OR {BOOL})", "({BOOL} XOR {BOOL})"),
                *("({INT} MOD 3 = 0)", "({REAL} < {REAL})", "({TIME} >= {TIME})"),
            ),
            "INT": ("({INT} + {INT})", "({INT} - {INT} / 3)", "SEL({BOOL}, {INT}, {INT})"),
            "REAL": ("({REAL} * 0.3 - {REAL} / 2.0)", "INT_TO_REAL({INT})", "MAX({REAL}, {REAL})"),
            "TIME": ("SEL({BOOL}, {TIME}, {TIME})", "MIN({TIME} + T#10ms, T#300ms)"),
        }
        first, *rest = random.choice(forms[type]).split("{")
        parts = (part.split("}") for part in rest)
        return first + "".join(self.value(kind, depth - 1) + after for kind, after in parts)

    def body(self, depth=2, loops="ij", least=1):
        count = self.random.randint(least, least + 2)
        return "\n".join(self.statement(depth, loops) for _ in range(count))

    def statement(self, depth, loops):
        random, value = self.random, self.value
        kind = random.choice("aaaaccegs" + "iiikflr" * bool(depth))
        if kind == "c":
            return self.call()
        if kind == "e":
            target = self.pick(self.writable, "INT")
            return f"{target} := ADD(EN := {value('BOOL')}, IN1 := {value('INT')}, IN2 := 1);"
        if kind == "g":
            return f"row[ABS({value('INT')} MOD 3)] := {value('INT')};"
        if kind == "s":
            return random.choice(("one := two;", "two := one;"))
        if kind == "i":
            otherwise = f"ELSE\n{self.body(depth - 1, loops)}\n" * (random.random() < 0.5)
            return f"IF {value('BOOL')} THEN\n{self.body(depth - 1, loops)}\n{otherwise}END_IF;"
        if kind == "k":
            arms = "".join(f"{x}:\n{self.body(depth - 1, loops)}\n" for x in ("0", "1..2"))
            return f"CASE {value('INT')} MOD 4 OF\n{arms}END_CASE;"
        if kind in "fl" and loops:
            n, leave = loops[0], f"IF {value('BOOL')} THEN EXIT; END_IF;" * (random.random() < 0.5)
            inner = f"{leave}\n{self.body(depth - 1, loops[1:])}"
            if kind == "f":
                return f"FOR {n} := 1 TO {random.choice(('0', '2'))} DO\n{inner}\nEND_FOR;"
            return f"{n} := 0; REPEAT {n} := {n} + 1;\n{inner}\nUNTIL {n} >= 2 END_REPEAT;"
        if kind == "r":
            return f"IF {value('BOOL')} AND {value('BOOL')} THEN RETURN; END_IF;"
        target = random.choice(list(self.writable))
        return f"{target} := {value(self.writable[target])};"

    def call(self):
        random, name = self.random, self.random.choice(list(self.instances))
        inputs, outputs = self.blocks[self.instances[name]]
        given = [
            f"{x} := {self.value(kind)}" for x, kind in inputs.items() if random.random() < 0.8
        ]
        if self.instances[name] not in STANDARD:
            given.append(f"shared := {random.choice(('one', 'two'))}")
        if name == "f0":
            given.insert(0, f"EN := {self.value('BOOL')}")
        pin, kind = random.choice(list(outputs.items()))
        if target := self.pick(self.writable, kind):
            given.append(f"{pin} => {target}")
        return f"{name}({', '.join(given)});"

    def chart(self):
        random, steps = self.random, [f"s{k}" for k in range(4)]
        flags = [name for name, kind in self.writable.items() if kind == "BOOL"]
        lines = []
        for step in steps:
            links = (random.choice(["act0", "act1", *flags]) for _ in range(random.randint(0, 3)))
            does = " ".join(f"{name}({random.choice(QUALIFIERS)});" for name in links)
            lines.append(f"{'INITIAL_' * (step == 's0')}STEP {step}: {does} END_STEP")
        for step in [*steps, *random.sample(steps, 2)]:
            rank = f"(PRIORITY := {random.randint(0, 2)})" * (random.random() < 0.4)
            after = random.choice(
                (random.choice(steps), "({}, {})".format(*random.sample(steps, 2)))
            )
            test = f"{self.value('BOOL')} AND {step}.T >= T#{random.randint(0, 8)}0ms"
            lines.append(f"TRANSITION {rank} FROM {step} TO {after} := {test}; END_TRANSITION")
        return "\n".join(lines + [f"ACTION act{k}:\n{self.body(1)}\nEND_ACTION" for k in (0, 1)])


def section(kind, variables):
    return f"{kind} {' '.join(f'{name} : {type};' for name, type in variables.items())} END_VAR"


def generate(seed, statements=6):
    random, blocks, parts = Random(seed), dict(STANDARD), [HEAD]
    globals = {"g0": "INT", "g1": "BOOL"}
    for k in range(random.randint(1, 3)):
        inputs = {f"in{n}": random.choice(TYPES) for n in range(2)} | {"go": "BOOL"}
        outputs = {f"out{n}": random.choice(TYPES) for n in range(2)} | {"done": "BOOL"}
        unit = Unit(random, dict(blocks), inputs, outputs | globals | {"shared.low": "INT"})
        sections = {"VAR_INPUT": inputs, "VAR_OUTPUT": outputs, "VAR_IN_OUT": {"shared": "pair"}}
        sections |= {"VAR": unit.declared, "VAR_EXTERNAL": globals}
        body = unit.chart() if random.random() < 0.3 else unit.body(least=3)
        head = "\n".join(section(*each) for each in sections.items())
        parts.append(f"FUNCTION_BLOCK block{k}\n{head}\n{body}\nEND_FUNCTION_BLOCK")
        blocks[f"block{k}"] = inputs, outputs
    for k in (0, 1):
        inputs = {"x0 AT %IX0.0": "BOOL", "x1 AT %IX0.1": "BOOL", "x2 AT %IW0": "INT"}
        outputs = {f"y0 AT %QX{k}.0": "BOOL", f"y1 AT %QW{k}": "INT", f"y2 AT %MD{k}": "REAL"}
        fixed, writable = ({x[:2]: type for x, type in each.items()} for each in (inputs, outputs))
        unit = Unit(random, blocks, fixed, writable | globals)
        sections = (("VAR", inputs | outputs), ("VAR", unit.declared), ("VAR_EXTERNAL", globals))
        head = "\n".join(section(*each) for each in sections)
        ends = "\n".join(f"{name} := {unit.value(type, 3)};" for name, type in writable.items())
        parts.append(f"PROGRAM p{k}\n{head}\n{unit.body(least=statements)}\n{ends}\nEND_PROGRAM")
    tasks = (
        f"TASK t{k}(INTERVAL := T#{random.choice((20, 40, 60))}ms, PRIORITY := 0);" for k in (0, 1)
    )
    parts += [
        "CONFIGURATION Config0",
        section("VAR_GLOBAL", globals),
        "RESOURCE Res0 ON PLC",
        *tasks,
    ]
    parts += [f"PROGRAM i{k} WITH t{k} : p{k};" for k in (0, 1)]
    return "\n".join([*parts, "END_RESOURCE", "END_CONFIGURATION"]) + "\n"
