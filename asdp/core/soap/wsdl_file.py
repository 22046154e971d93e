"""Read a WSDL and the schemas that it names into one document. Nothing is fetched from a network."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import unquote
from xml.sax.saxutils import quoteattr

from lxml import etree

from asdp.core.errors import Invalid
from asdp.core.files.reading import decode_text
from asdp.core.soap.envelope import Element

MAX_BYTES = 4 * 1024 * 1024

_WSDL, _XS = "{http://schemas.xmlsoap.org/wsdl/}", "{http://www.w3.org/2001/XMLSchema}"
_MORE_SCHEMAS = "more schemas"
_SOAP_ENCODING = "http://schemas.xmlsoap.org/soap/encoding/"
_ELSEWHERE = re.compile(r"[a-zA-Z][\w+.-]*:|/")
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*>")

_Named = dict[tuple[Path, str], Element]
"""By file and namespace: a file with none of its own takes that of each schema that includes it."""


@dataclass(frozen=True)
class WsdlFile:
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
        named: _Named = {}
        for schema in types.findall(f"{_XS}schema"):
            _gather(schema, path, path.parent, named)
        # As text, because lxml drops a moved element's repeated prefixes, which its type names may use.
        types.append(etree.Comment(_MORE_SCHEMAS))
        more = b"".join(_standalone(each, namespace) for (_, namespace), each in named.items())
        return cls(path.name, etree.tostring(root, encoding="utf-8").replace(f"<!--{_MORE_SCHEMAS}-->".encode(), more))

    def at(self, address: str | None) -> bytes:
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
        """For zeep, without two forms that it mishandles. The same messages pass."""
        definitions = etree.fromstring(self.text)
        # It would add the base type's elements to the group itself, for all of the group's users.
        for group in definitions.findall(f".//{_XS}extension/{_XS}group"):
            group.addprevious(sequence := etree.Element(f"{_XS}sequence"))
            sequence.append(group)
        # It would hide the name of the element in a sequence that repeats.
        for group in definitions.iter(f"{_XS}sequence", f"{_XS}choice"):
            inner = list(
                group.iterchildren(*(f"{_XS}{it}" for it in ("element", "sequence", "choice", "group", "any")))
            )
            if group.get("maxOccurs", "1") != "1" and len(inner) == 1 and inner[0].get("maxOccurs", "1") == "1":
                inner[0].set("maxOccurs", group.attrib.pop("maxOccurs"))
        return etree.tostring(definitions)

    def schema(self) -> etree.XMLSchema:
        """All of its schemas as one, for validating."""
        parts: dict[str, list[Element]] = {}
        for each in etree.fromstring(self.text).iterfind(f"{_WSDL}types/{_XS}schema"):
            parts.setdefault(each.get("targetNamespace", ""), []).append(each)
        addresses = {namespace: f"part:{number}" for number, namespace in enumerate(parts)}
        documents, whole = {}, _schema("urn:asdp:whole")
        for namespace, own in parts.items():
            joined = _schema(namespace)
            for number, each in enumerate(own):
                for wanted in each.iterfind(f"{_XS}import"):
                    if address := addresses.get(wanted.get("namespace", "")):
                        wanted.set("schemaLocation", address)
                documents[address := f"{addresses[namespace]}-{number}"] = etree.tostring(each)
                etree.SubElement(joined, f"{_XS}include", schemaLocation=address)
            documents[addresses[namespace]] = etree.tostring(joined)
            etree.SubElement(whole, f"{_XS}import", _if_any(namespace=namespace), schemaLocation=addresses[namespace])
        parser = etree.XMLParser()
        parser.resolvers.add(_Parts(documents))
        return etree.XMLSchema(etree.fromstring(etree.tostring(whole), parser))


class _Parts(etree.Resolver):
    def __init__(self, documents: dict[str, bytes]) -> None:
        self._documents = documents

    def resolve(self, url: str, _public_id: str, context: object) -> object:  # type: ignore[override]
        return self.resolve_string(self._documents.get(url, b""), context)


def _schema(namespace: str) -> Element:
    return etree.Element(f"{_XS}schema", _if_any(targetNamespace=namespace))


def _if_any(**attributes: str) -> dict[str, str]:
    return {name: value for name, value in attributes.items() if value}


def _gather(schema: Element, path: Path, folder: Path, named: _Named, namespace: str = "") -> None:
    """Add the files that it names to `named`, and take their names out of it."""
    namespace = schema.get("targetNamespace", namespace)
    if schema.find(f"{_XS}redefine") is not None:
        raise Invalid(f"{path.name} uses xs:redefine, which is not supported")
    for link in list(schema.iterchildren(f"{_XS}import", f"{_XS}include")):
        included, unused = link.tag == f"{_XS}include", link.get("namespace") == _SOAP_ENCODING  # Axis adds that.
        if (location := link.attrib.pop("schemaLocation", None)) and not unused:
            wanted = namespace if included else link.get("namespace", "")
            other = _beside(path, location) or (None if included else _defining(wanted, folder))
            if other is None:
                name = "under that name beside it" if included else f"as an .xsd file in {folder}"
                raise Invalid(f"{path.name} needs the schema {location}, and nothing is fetched: save it {name}")
            if (other, wanted) not in named:
                named[other, wanted] = found = _parse(other)
                if found.tag != f"{_XS}schema":
                    raise Invalid(f"{other.name}, which {path.name} needs, is not an XML schema")
                if (own := found.get("targetNamespace", wanted if included else "")) != wanted:
                    raise Invalid(f"{other.name} has the namespace {own!r}, and {path.name} expects {wanted!r}")
                _gather(found, other, folder, named, wanted)
        if included or unused:
            schema.remove(link)


def _beside(path: Path, location: str) -> Path | None:
    """Of a URL or an absolute path, only the last name counts."""
    relative = PurePosixPath(unquote(location.strip()).replace("\\", "/"))
    for each in (relative.name,) if _ELSEWHERE.match(str(relative)) else (relative, relative.name):
        with suppress(OSError):
            if (path.parent / each).is_file():
                return (path.parent / each).resolve()
    return None


def _defining(namespace: str, folder: Path) -> Path | None:
    """The only schema in the folder that has this namespace, whatever it was saved as."""
    paths = (each for each in folder.rglob("*") if each.suffix.lower() == ".xsd" and each.name[0] != ".")
    found = [each for each in paths if _parse(each).get("targetNamespace", "") == namespace]
    return found[0].resolve() if len(found) == 1 else None


def _standalone(schema: Element, namespace: str) -> bytes:
    """With a default namespace of its own, so that inside a WSDL its unprefixed names mean what they did."""
    adopted = namespace if "targetNamespace" not in schema.attrib else ""
    if adopted:
        schema.set("targetNamespace", adopted)
    text = etree.tostring(schema, encoding="unicode")
    if None not in schema.nsmap:
        text = text.replace(" ", f" xmlns={quoteattr(adopted)} ", 1)
    return text.encode()


def _parse(path: Path) -> Element:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise Invalid(f"{path.name} is over the limit of {MAX_BYTES // 1024**2} MB")
        root = _as_saved(path.read_bytes())
    except OSError as error:
        raise Invalid(f"cannot read {path}: {error.strerror}") from None
    except etree.XMLSyntaxError as error:
        raise Invalid(f"{path.name} is not well-formed XML: {error.msg}") from None
    if root.getroottree().docinfo.doctype:
        raise Invalid(f"{path.name} has a DOCTYPE, which is not allowed")
    return root


def _as_saved(saved: bytes) -> Element:
    """Pasted into an editor, it may have gained a blank first line, or an encoding that it does not declare."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    try:
        return etree.fromstring(saved, parser)
    except etree.XMLSyntaxError:
        text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), decode_text(saved))
        return etree.fromstring(text.encode(), parser)
