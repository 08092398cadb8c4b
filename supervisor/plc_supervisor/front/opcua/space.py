"""Adds nodes to the server's address space.

asyncua's own calls search all of a parent's references for each new child, which is quadratic in
the number of tags. These write its node table directly.
"""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Final

from asyncua import ua
from asyncua.server.address_space import AttributeValue, NodeData
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from plc_supervisor.front.opcua.units import engineering_units
from plc_supervisor.front.opcua.variable import Variable

NAMESPACE: Final = "urn:plc-supervisor"
_READ, _WRITE, _HISTORY = 1, 2, 4  # bits of AccessLevel, and the outer two of EventNotifier
_A: Final = AttributeIds
_V: Final = ua.VariantType

Callback = Callable[..., Awaitable[ua.CallMethodResult | ua.StatusCode]]


def standard(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


OBJECTS: Final = standard(ObjectIds.ObjectsFolder)
SERVER: Final = standard(ObjectIds.Server)
FOLDER: Final = standard(ObjectIds.FolderType)
_PROPERTY: Final = standard(ObjectIds.PropertyType)


class Space:
    """A node's string id is its parent's, a dot and its own name. Below a folder of ours that is
    directly in Objects, and in Objects itself, it is the name alone.
    """

    def __init__(self, server: Server, index: int) -> None:
        self.index = index
        self.variables: dict[ua.NodeId, Variable] = {}
        self._nodes = server.iserver.aspace
        self._roots: set[ua.NodeId] = set()
        self._definitions: dict[ua.NodeId, ua.NodeId] = {}
        self._constants: dict[tuple[ua.VariantType, object], ua.DataValue] = {}

    def node_id(self, text: str) -> ua.NodeId:
        return ua.NodeId(ua.String(text), ua.Int16(self.index))

    def add_type(self, name: str, base: int = ObjectIds.BaseObjectType) -> ua.NodeId:
        node = self._add(
            standard(base), name, ua.NodeClass.ObjectType, ObjectIds.HasSubtype, key=f"Type:{name}"
        )
        self._set(node, _A.IsAbstract, False, _V.Boolean)
        return node.nodeid

    def add_root(self, name: str, *, key: str | None = None) -> ua.NodeId:
        """A folder in Objects whose children have their bare names as ids."""
        node = self.add_object(OBJECTS, name, key=key)
        self._roots.add(node)
        return node

    def add_object(
        self,
        parent: ua.NodeId,
        name: str,
        definition: ua.NodeId = FOLDER,
        *,
        key: str | None = None,
    ) -> ua.NodeId:
        in_folder = parent == OBJECTS or self._definitions.get(parent) == FOLDER
        reference = ObjectIds.Organizes if in_folder else ObjectIds.HasComponent
        node = self._add(parent, name, ua.NodeClass.Object, reference, definition, key=key)
        self._set(node, _A.EventNotifier, 0, _V.Byte)
        return node.nodeid

    def add_variable(
        self,
        parent: ua.NodeId,
        name: str,
        kind: ua.VariantType,
        *,
        description: str = "",
        length: int | None = None,
        unit: str = "",
        span: tuple[float, float] | None = None,
        writable: bool = False,
        history: int = 0,
        is_standard: bool = False,
        definition: int = ObjectIds.BaseDataVariableType,
    ) -> Variable:
        """`history` is how many values to keep. `is_standard` puts the name in namespace 0."""
        if span or unit:
            definition = ObjectIds.AnalogItemType if span else ObjectIds.AnalogUnitType
        is_property = definition == ObjectIds.PropertyType
        reference = ObjectIds.HasProperty if is_property else ObjectIds.HasComponent
        node = self._add(
            parent, name, ua.NodeClass.Variable, reference, standard(definition),
            description=description, is_standard=is_standard,
        )  # fmt: skip
        access = _READ | _WRITE * writable | _HISTORY * bool(history)
        self._describe_value(node, kind.value, length, access)
        variable = self.variables[node.nodeid] = Variable(node, kind, history)
        if unit:
            self.add_property(node.nodeid, "EngineeringUnits", engineering_units(unit))
        if span:
            self.add_property(node.nodeid, "EURange", ua.Range(*map(ua.Double, span)))
        return variable

    def add_property(self, parent: ua.NodeId, name: str, value: Any) -> None:
        """A standard property that holds one structure, or a list of them, and never changes."""
        node = self._add(
            parent, name, ua.NodeClass.Variable, ObjectIds.HasProperty, _PROPERTY, is_standard=True
        )
        length = len(value) if isinstance(value, list) else None
        data_type = getattr(ObjectIds, type(value if length is None else value[0]).__name__)
        self._describe_value(node, data_type, length, _READ)
        constant = ua.DataValue(ua.Variant(value, _V.ExtensionObject))
        node.attributes[_A.Value] = AttributeValue(constant)

    def add_method(
        self,
        parent: ua.NodeId,
        name: str,
        description: str,
        arguments: tuple[Sequence[ua.Argument], Sequence[ua.Argument]],
        callback: Callback,
    ) -> ua.NodeId:
        node = self._add(
            parent, name, ua.NodeClass.Method, ObjectIds.HasComponent, description=description
        )
        self._set(node, _A.Executable, True, _V.Boolean)
        self._set(node, _A.UserExecutable, True, _V.Boolean)
        node.call = callback
        for label, each in zip(("InputArguments", "OutputArguments"), arguments, strict=True):
            if each:
                self.add_property(node.nodeid, label, list(each))
        return node.nodeid

    def adopt(self, number: int, kind: ua.VariantType) -> Variable:
        """Take over the value of one of the standard variables."""
        return Variable(self._nodes[standard(number)], kind, 0)

    def add_standard_list(
        self, parent: ua.NodeId, number: int, name: str, kind: ua.VariantType
    ) -> Variable:
        """A property of any length that has a well-known id in namespace 0."""
        node = self._add(
            parent, name, ua.NodeClass.Variable, ObjectIds.HasProperty, _PROPERTY,
            key=standard(number), is_standard=True,
        )  # fmt: skip
        self._describe_value(node, kind.value, 0, _READ)
        return Variable(node, kind, 0)

    def remove(self, parent: ua.NodeId, child: ua.NodeId) -> None:
        """Remove a standard variable that does not apply to this server, if asyncua made it."""
        if child in self._nodes:
            del self._nodes[child]
            references = self._nodes[parent].references
            references[:] = [each for each in references if each.NodeId != child]

    def retype(self, node: ua.NodeId, definition: ua.NodeId) -> None:
        """Make a standard object an instance of a subtype."""
        is_typed, references = standard(ObjectIds.HasTypeDefinition), self._nodes[node].references
        references[:] = [each for each in references if each.ReferenceTypeId != is_typed]
        self._refer(node, ObjectIds.HasTypeDefinition, definition, is_forward=True)
        for parent in (each.NodeId for each in references if not each.IsForward):
            for each in self._nodes[parent].references:
                if each.NodeId == node:
                    each.TypeDefinition = definition

    def bind(self, method: int, callback: Callback) -> None:
        """Give one of the standard methods its behaviour."""
        self._nodes[standard(method)].call = callback

    def make_notifier(self, node: ua.NodeId) -> None:
        """Let clients subscribe to the object's events and read their history."""
        self._set(self._nodes[node], _A.EventNotifier, _READ | _HISTORY, _V.Byte)
        if node != SERVER:
            self.link(SERVER, ObjectIds.HasNotifier, node)

    def make_mandatory(self, declaration: ua.NodeId) -> None:
        """Say that every instance of a type has this member, and all that is below it."""
        for child in tuple(self._nodes[declaration].references):
            if child.IsForward and child.NodeId in self._definitions:
                self.make_mandatory(child.NodeId)
        if declaration in self._definitions:
            rule = standard(ObjectIds.ModellingRule_Mandatory)
            self._refer(declaration, ObjectIds.HasModellingRule, rule, is_forward=True)

    def link(self, source: ua.NodeId, reference: int, target: ua.NodeId) -> None:
        self._refer(source, reference, target, is_forward=True)
        self._refer(target, reference, source, is_forward=False)

    def _add(
        self,
        parent: ua.NodeId,
        name: str,
        node_class: ua.NodeClass,
        reference: int,
        definition: ua.NodeId | None = None,
        *,
        key: str | ua.NodeId | None = None,
        description: str = "",
        is_standard: bool = False,
    ) -> NodeData:
        is_top = parent == OBJECTS or parent in self._roots
        key = key or (name if is_top else f"{parent.Identifier!s}.{name}")
        node_id = self.node_id(key) if isinstance(key, str) else key
        if node_id in self._nodes:
            raise ValueError(f"two nodes would have the id {node_id.Identifier!r}; rename one")
        node = self._nodes[node_id] = NodeData(node_id)
        for attribute, value, kind in (
            (_A.NodeId, node_id, _V.NodeId),
            (_A.BrowseName, ua.QualifiedName(name, 0 if is_standard else self.index), None),
            (_A.DisplayName, ua.LocalizedText(name), _V.LocalizedText),
            (_A.Description, ua.LocalizedText(description), _V.LocalizedText),
        ):
            variant = ua.Variant(value, kind or _V.QualifiedName)
            node.attributes[attribute] = AttributeValue(ua.DataValue(variant))
        self._set(node, _A.NodeClass, node_class.value, _V.Int32)
        self._set(node, _A.WriteMask, 0, _V.UInt32)
        self._set(node, _A.UserWriteMask, 0, _V.UInt32)
        if node_class is not ua.NodeClass.ObjectType:
            self._definitions[node_id] = definition or ua.NodeId()
        if definition:
            self._refer(node_id, ObjectIds.HasTypeDefinition, definition, is_forward=True)
        self.link(parent, reference, node_id)
        return node

    def _describe_value(
        self, node: NodeData, data_type: int, length: int | None, access: int
    ) -> None:
        self._set(node, _A.DataType, standard(data_type), _V.NodeId)
        self._set(node, _A.ValueRank, -1 if length is None else 1, _V.Int32)
        self._set(node, _A.ArrayDimensions, () if length is None else (length,), _V.UInt32)
        self._set(node, _A.AccessLevel, access, _V.Byte)
        self._set(node, _A.UserAccessLevel, access, _V.Byte)
        self._set(node, _A.MinimumSamplingInterval, 100.0, _V.Double)
        self._set(node, _A.Historizing, bool(access & _HISTORY), _V.Boolean)

    def _set(
        self, node: NodeData, attribute: AttributeIds, value: object, kind: ua.VariantType
    ) -> None:
        """Nodes share the values of such attributes, which saves most of their memory."""
        if (kind, value) not in self._constants:
            plain = list(value) if isinstance(value, tuple) else value
            self._constants[kind, value] = ua.DataValue(ua.Variant(plain, kind))
        node.attributes[attribute] = AttributeValue(self._constants[kind, value])

    def _refer(
        self, source: ua.NodeId, reference: int, target: ua.NodeId, *, is_forward: bool
    ) -> None:
        entry = ua.ReferenceDescription()
        entry.ReferenceTypeId, entry.IsForward = standard(reference), is_forward
        entry.NodeId = target
        entry.BrowseName = self._read(target, _A.BrowseName)
        entry.DisplayName = self._read(target, _A.DisplayName)
        entry.NodeClass = ua.NodeClass(self._read(target, _A.NodeClass))
        if target in self._definitions:
            entry.TypeDefinition = self._definitions[target]
        self._nodes[source].references.append(entry)

    def _read(self, node: ua.NodeId, attribute: AttributeIds) -> Any:
        variant = self._nodes.read_attribute_value(node, attribute).Value
        return variant.Value if variant else None
