"""Read a WSDL and the schemas that it names into one document. Nothing is fetched from a network."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import unquote
from xml.sax.saxutils import quoteattr

from lxml import etree

from asdp.core.errors import Invalid
from asdp.core.files.reading import decode_text, read_at_most
from asdp.core.soap.envelope import Element

MAX_BYTES = 4 * 1024 * 1024

_WSDL, _XS = "{http://schemas.xmlsoap.org/wsdl/}", "{http://www.w3.org/2001/XMLSchema}"
_PARTICLES = [f"{_XS}{tag}" for tag in ("element", "sequence", "choice", "group", "any")]
_MORE_SCHEMAS = "more schemas"
_SOAP_ENCODING = "http://schemas.xmlsoap.org/soap/encoding/"
_ABSOLUTE = re.compile(r"[a-zA-Z][\w+.-]*:|/")
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*>")

_Schemas = dict[tuple[Path, str], Element]
"""Schemas by file and namespace. A file with no namespace takes that of each schema that includes it."""


@dataclass(frozen=True)
class WsdlFile:
    """A WSDL with all of its schemas inside it."""

    name: str
    text: bytes

    @classmethod
    def read(cls, path: Path) -> "WsdlFile":
        root = _parse(path)
        if root.tag != f"{_WSDL}definitions":
            raise Invalid(f"{path.name} is not a WSDL 1.1 document")
        if root.find(f"{_WSDL}import") is not None:
            raise Invalid(f"{path.name} imports another WSDL: get it as one document, as WCF gives at ?singleWsdl")
        if (types := root.find(f"{_WSDL}types")) is None:
            raise Invalid(f"{path.name} has no types")
        schemas: _Schemas = {}
        for schema in types.findall(f"{_XS}schema"):
            _collect_schemas(schema, path, path.parent, schemas)
        # As text, because lxml drops a moved element's repeated prefixes, which its type names may use.
        types.append(etree.Comment(_MORE_SCHEMAS))
        more = b"".join(_standalone(element, namespace) for (_, namespace), element in schemas.items())
        return cls(path.name, etree.tostring(root, encoding="utf-8").replace(f"<!--{_MORE_SCHEMAS}-->".encode(), more))

    def at(self, address: str | None) -> bytes:
        """Return the WSDL, with `address` as its service's address if one is given."""
        definitions = etree.fromstring(self.text)
        for port in definitions.iterfind(f"{_WSDL}service/{_WSDL}port/{{*}}address") if address else ():
            port.set("location", address or "")
        return etree.tostring(definitions, xml_declaration=True, encoding="UTF-8")

    def reply_action(self, port_type: str, operation: str) -> str:
        """Return the WS-Addressing Action of an operation's reply: the WSDL's own, or else the standard's default."""
        definitions = etree.fromstring(self.text)
        path = f"{_WSDL}portType[@name='{port_type}']/{_WSDL}operation[@name='{operation}']/{_WSDL}output"
        output = definitions.find(path)
        given = {} if output is None else {etree.QName(name).localname: value for name, value in output.items()}
        namespace = definitions.get("targetNamespace", "")
        parts = (namespace.removesuffix("/"), port_type, given.get("name", f"{operation}Response"))
        return given.get("Action") or (":" if namespace.lower().startswith("urn:") else "/").join(parts)

    def simplified(self) -> bytes:
        """Return the WSDL for zeep, without two forms that it mishandles. It allows the same messages."""
        definitions = etree.fromstring(self.text)
        # It would add the base type's elements to the group itself, for all of the group's users.
        for group in definitions.findall(f".//{_XS}extension/{_XS}group"):
            group.addprevious(sequence := etree.Element(f"{_XS}sequence"))
            sequence.append(group)
        # It would hide the name of the element in a sequence that repeats.
        for group in definitions.iter(f"{_XS}sequence", f"{_XS}choice"):
            inner = list(group.iterchildren(*_PARTICLES))
            if group.get("maxOccurs", "1") != "1" and len(inner) == 1 and inner[0].get("maxOccurs", "1") == "1":
                inner[0].set("maxOccurs", group.attrib.pop("maxOccurs"))
        return etree.tostring(definitions)

    def schema(self) -> etree.XMLSchema:
        """Return all of the WSDL's schemas as one, for validation."""
        parts: dict[str, list[Element]] = {}
        for schema in etree.fromstring(self.text).iterfind(f"{_WSDL}types/{_XS}schema"):
            parts.setdefault(schema.get("targetNamespace", ""), []).append(schema)
        addresses = {namespace: f"part:{number}" for number, namespace in enumerate(parts)}
        documents = {}
        whole = _new_schema("urn:asdp:whole")
        for namespace, schemas in parts.items():
            joined = _new_schema(namespace)
            for number, schema in enumerate(schemas):
                for link in schema.iterfind(f"{_XS}import"):
                    if address := addresses.get(link.get("namespace", "")):
                        link.set("schemaLocation", address)
                documents[address := f"{addresses[namespace]}-{number}"] = etree.tostring(schema)
                etree.SubElement(joined, f"{_XS}include", schemaLocation=address)
            documents[addresses[namespace]] = etree.tostring(joined)
            etree.SubElement(
                whole, f"{_XS}import", _non_empty(namespace=namespace), schemaLocation=addresses[namespace]
            )
        parser = etree.XMLParser()
        parser.resolvers.add(_Resolver(documents))
        return etree.XMLSchema(etree.fromstring(etree.tostring(whole), parser))


class _Resolver(etree.Resolver):
    def __init__(self, documents: dict[str, bytes]) -> None:
        self._documents = documents

    def resolve(self, url: str, _public_id: str, context: object) -> object:  # type: ignore[override]
        return self.resolve_string(self._documents.get(url, b""), context)


def _new_schema(namespace: str) -> Element:
    return etree.Element(f"{_XS}schema", _non_empty(targetNamespace=namespace))


def _non_empty(**attributes: str) -> dict[str, str]:
    return {name: value for name, value in attributes.items() if value}


def _collect_schemas(schema: Element, path: Path, folder: Path, schemas: _Schemas, namespace: str = "") -> None:
    """Add the files that a schema imports or includes to `schemas`, and remove their locations from it."""
    namespace = schema.get("targetNamespace", namespace)
    if schema.find(f"{_XS}redefine") is not None:
        raise Invalid(f"{path.name} uses xs:redefine, which is not supported")
    for link in list(schema.iterchildren(f"{_XS}import", f"{_XS}include")):
        included = link.tag == f"{_XS}include"
        unused = link.get("namespace") == _SOAP_ENCODING  # Axis adds that.
        if (location := link.attrib.pop("schemaLocation", None)) and not unused:
            wanted = namespace if included else link.get("namespace", "")
            other = _find_beside(path, location) or (None if included else _find_by_namespace(wanted, folder))
            if other is None:
                name = "under that name beside it" if included else f"as an .xsd file in {folder}"
                raise Invalid(f"{path.name} needs the schema {location}, and nothing is fetched: save it {name}")
            if (other, wanted) not in schemas:
                schemas[other, wanted] = _read_schema(other, wanted, needed_by=path, included=included)
                _collect_schemas(schemas[other, wanted], other, folder, schemas, wanted)
        if included or unused:
            schema.remove(link)


def _read_schema(path: Path, namespace: str, *, needed_by: Path, included: bool) -> Element:
    schema = _parse(path)
    if schema.tag != f"{_XS}schema":
        raise Invalid(f"{path.name}, which {needed_by.name} needs, is not an XML schema")
    if (declared := schema.get("targetNamespace", namespace if included else "")) != namespace:
        raise Invalid(f"{path.name} has the namespace {declared!r}, and {needed_by.name} expects {namespace!r}")
    return schema


def _find_beside(path: Path, location: str) -> Path | None:
    """Return the file that a schemaLocation names. Of a URL or an absolute path, only the last name counts."""
    relative = PurePosixPath(unquote(location.strip()).replace("\\", "/"))
    for candidate in (relative.name,) if _ABSOLUTE.match(str(relative)) else (relative, relative.name):
        with suppress(OSError):
            if (path.parent / candidate).is_file():
                return (path.parent / candidate).resolve()
    return None


def _find_by_namespace(namespace: str, folder: Path) -> Path | None:
    """Return the only schema in the folder that has this namespace, whatever it was saved as."""
    paths = (path for path in folder.rglob("*") if path.suffix.lower() == ".xsd" and path.name[0] != ".")
    matching = [path for path in paths if _parse(path).get("targetNamespace", "") == namespace]
    return matching[0].resolve() if len(matching) == 1 else None


def _standalone(schema: Element, namespace: str) -> bytes:
    """Return a schema with its own default namespace, so its unprefixed names mean the same inside a WSDL."""
    adopted = namespace if "targetNamespace" not in schema.attrib else ""
    if adopted:
        schema.set("targetNamespace", adopted)
    text = etree.tostring(schema, encoding="unicode")
    if None not in schema.nsmap:
        text = text.replace(" ", f" xmlns={quoteattr(adopted)} ", 1)
    return text.encode()


def _parse(path: Path) -> Element:
    content = read_at_most(path, MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise Invalid(f"{path.name} is over the limit of {MAX_BYTES // 1024**2} MB")
    try:
        root = _parse_leniently(content)
    except etree.XMLSyntaxError as error:
        raise Invalid(f"{path.name} is not well-formed XML: {error.msg}") from None
    if root.getroottree().docinfo.doctype:
        raise Invalid(f"{path.name} has a DOCTYPE, which is not allowed")
    return root


def _parse_leniently(content: bytes) -> Element:
    """Parse XML that an editor may have given a blank first line, or an encoding that it does not declare."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    try:
        return etree.fromstring(content, parser)
    except etree.XMLSyntaxError:
        text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), decode_text(content))
        return etree.fromstring(text.encode(), parser)
