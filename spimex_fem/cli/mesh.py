"""spimex mesh"""

import argparse
from pathlib import Path

from spimex_fem.base.errors import InputError, about
from spimex_fem.cli.arguments import (
    add_choice_of_features,
    add_settings,
    choice_of_features,
    settings_of,
)
from spimex_fem.geo.input_keys import DomainFile, Layer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", type=Path, metavar="FILE", help="a boundary, a ready mesh, or a case's .toml")
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="NAME.msh",
        help="NAME.png and NAME.txt are written beside it; a folder gets mesh.msh",
    )
    add("--size", metavar="KM", help="the edge length: a number or an expression")
    add_choice_of_features(parser, "the boundary")
    add("--exclude", action="extend", nargs="+", metavar="FILE", help="polygons to cut out")
    add_settings(parser)
    add("--overwrite", action="store_true", help="replace the files if they exist")


def execute(arguments: argparse.Namespace) -> None:
    from spimex_fem.geo.cache import cached_domain
    from spimex_fem.geo.input_digests import input_digests
    from spimex_fem.geo.mesh_files.msh import msh_text
    from spimex_fem.output.targets import check_free, save
    from spimex_fem.plotting.figures import encoded
    from spimex_fem.plotting.mesh import mesh_figure

    target: Path = arguments.output
    if target.is_dir() or not target.suffix:
        target /= "mesh.msh"
    if target.suffix != ".msh":
        raise InputError(f"{target}: a mesh is saved as .msh. Use -o {target.with_suffix('.msh')}.")
    targets = [target.with_suffix(suffix) for suffix in (".msh", ".png", ".txt")]
    source, layers = _what_to_mesh(arguments)
    inputs = source.files() + [file for layer in layers.values() for file in layer.files()]
    check_free(targets, inputs, overwrite=arguments.overwrite)

    domain = cached_domain(source, layers, input_digests(source, layers))
    figures = "".join(f"{note}\n" for note in domain.notes)
    print(figures, end="")
    picture = encoded(mesh_figure(domain))
    save(target, msh_text(domain.mesh, domain.outline, domain.excluded))
    save(target.with_suffix(".png"), picture)
    save(target.with_suffix(".txt"), figures)
    print(f"Wrote {', '.join(map(str, targets))}. Name the first as `file` under [domain].")


def _what_to_mesh(arguments: argparse.Namespace) -> tuple[DomainFile, dict[str, Layer]]:
    """The options take the place of a case's keys. The rest of a case is not needed."""
    from spimex_fem.case import tables as toml

    path: Path = arguments.source
    options = {f"domain.{key}": value for key, value in choice_of_features(arguments).items()}
    options["domain.size"] = arguments.size
    if arguments.exclude:
        options["domain.exclude"] = [str(Path(file).absolute()) for file in arguments.exclude]
    settings = {key: value for key, value in options.items() if value is not None}
    settings |= settings_of(arguments)
    if path.suffix.lower() != ".toml":
        return toml.domain_and_layers(toml.with_settings({"domain": {"file": str(path)}}, settings))
    with about(path):
        tables = toml.with_settings(toml.read_tables(path), settings)
        if "file" not in tables["domain"]:
            raise InputError("it names no domain.file. A box needs no meshing: run it as it is.")
        toml.anchor_files(tables, path.parent.absolute())
        return toml.domain_and_layers(tables)
