"""An FMI 2.0 co-simulation FMU, which wraps the C export."""

import io
import uuid
import zipfile

from obsdesign.codegen import c99
from obsdesign.codegen.c_language import C99
from obsdesign.codegen.fmu_binary import binaries
from obsdesign.codegen.fmu_description import (
    description,
    documentation,
    sample_time_text,
    variables_of,
)
from obsdesign.codegen.interface import Interface
from obsdesign.codegen.program import Program
from obsdesign.codegen.source import fill
from obsdesign.core.errors import InputError
from obsdesign.version import __version__


def render(interface: Interface, prefix: str) -> dict[str, bytes]:
    if interface.step_arguments is not None:
        raise InputError(
            "to: an FMU cannot hold your own model, as its observer calls your functions; "
            "export it as c, python or matlab."
        )
    identifier, kernel = f"{prefix}_{interface.module}", interface.estimator.kernel
    origin = f"obsdesign {__version__} {identifier} {interface.verdict.table.sha256}"
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, origin)}}}"
    language = C99(interface, prefix)
    takes_temperature = Program(language, interface).takes_temperature
    variables = variables_of(interface, takes_temperature)
    exported = c99.render(interface, prefix)
    ends = f"{interface.module}.c", f"{interface.module}.h", f"{interface.part}tables.h"
    sources = {f"{prefix}_{end}": exported[end] for end in ends}
    sources[f"{prefix}_{interface.part}fmu.c"] = fill(
        "fmu.c",
        interface,
        prefix,
        identifier=identifier,
        guid=guid,
        variables=variables,
        sample_time_s=sample_time_text(interface),
        takes_temperature=takes_temperature,
        state_type=language.type_name(kernel.state),
        estimate_type=language.type_name(kernel.estimate),
    )
    compiled = [name for name in sources if name.endswith(".c")]
    files = {
        "modelDescription.xml": description(interface, identifier, guid, variables, compiled),
        "documentation/index.html": documentation(interface, identifier, compiled),
        **{f"sources/{name}": text.encode() for name, text in sources.items()},
        **binaries(identifier, sources),
    }
    return {f"{interface.module}.fmu": _archive(files)}


def _archive(files: dict[str, bytes]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, so that the bytes repeat
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # a plain Unix file
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()
