"""A MkDocs hook that adds the repository's top-level pages, such as the README, to the site.

Links are written to work in the repository, where those pages are one folder above the others. In the site they are in
the same folder, so the links between the two are rewritten.
"""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add each Markdown file that is beside mkdocs.yml."""
    for path in sorted(Path(config.config_file_path).parent.glob("*.md")):
        content = path.read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, path.name, content=content))
    for file in files.documentation_pages():
        if "/" not in file.src_uri:
            file.content_string = file.content_string.replace("](../", "](")
    return files
