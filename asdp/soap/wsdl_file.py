"""Read a WSDL and the schemas that it names into one document. Nothing is fetched from a network."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

from lxml import etree

from asdp.core.errors import Invalid
from asdp.soap.envelope import Element

MAX_BYTES = 4 * 1024 * 1024

_WSDL, _XS = "{http://schemas.xmlsoap.org/wsdl/}", "{http://www.w3.org/2001/XMLSchema}"
_MORE_SCHEMAS = "more schemas"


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
        named: dict[Path, Element] = {}
        for schema in types.findall(f"{_XS}schema"):
            _gather(schema, path, named)
        # As text, because lxml drops a moved element's repeated prefixes, which its type names may use.
        types.append(etree.Comment(_MORE_SCHEMAS))
        more = b"".join(etree.tostring(each, encoding="utf-8") for each in named.values())
        return cls(path.name, etree.tostring(root, encoding="utf-8").replace(f"<!--{_MORE_SCHEMAS}-->".encode(), more))

    def at(self, address: str | None) -> bytes:
        definitions = etree.fromstring(self.text)
        for port in definitions.iterfind(f"{_WSDL}service/{_WSDL}port/{{*}}address") if address else ():
            port.set("location", address or "")
        return etree.tostring(definitions, xml_declaration=True, encoding="UTF-8")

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


def _gather(schema: Element, path: Path, named: dict[Path, Element]) -> None:
    """Add the files that it names to `named`, and take their names out of it."""
    for link in list(schema.iterchildren(f"{_XS}import", f"{_XS}include")):
        if location := link.attrib.pop("schemaLocation", None):
            parts = urlsplit(location)
            relative = PurePosixPath(unquote(parts.path).replace("\\", "/"))
            other = (path.parent / (relative.name if parts.scheme else relative)).resolve()
            if not other.is_file():
                raise Invalid(f"{path.name} needs the schema {location}: save it as {other}")
            if other not in named:
                named[other] = _parse(other)
                _gather(named[other], other, named)
        if link.tag == f"{_XS}include":
            schema.remove(link)


def _parse(path: Path) -> Element:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise Invalid(f"{path.name} is over the limit of {MAX_BYTES // 1024**2} MB")
        root = etree.fromstring(path.read_bytes(), etree.XMLParser(resolve_entities=False, no_network=True))
    except OSError as error:
        raise Invalid(f"cannot read {path}: {error.strerror}") from None
    except etree.XMLSyntaxError as error:
        raise Invalid(f"{path.name} is not well-formed XML: {error.msg}") from None
    if root.getroottree().docinfo.doctype:
        raise Invalid(f"{path.name} has a DOCTYPE, which is not allowed")
    return root
