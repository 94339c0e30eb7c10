"""Compiles oscillator.c, and packs it as an FMU. The benchmark uses this too."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
from fmpy import fmi2, fmi3

COMPILER = shutil.which("cc") or shutil.which("gcc")
SOURCE = Path(__file__).with_name("oscillator.c")

PARAMETER = 'causality="parameter" variability="fixed"'
# In the order of the C file: the name, the kind, and what its type says.
VARIABLES = [
    ("time", 'causality="independent"', ""),
    ("mass.s", 'causality="output"', 'unit="m"'),
    ("mass.v", 'causality="local"', ""),
    ("der(mass.s)", 'causality="local"', 'derivative="{1}"'),
    ("der(mass.v)", 'causality="local"', 'derivative="{2}"'),
    ("mass.m", PARAMETER, 'start="1" declaredType="Mass"'),
    ("spring.c", PARAMETER, 'start="100" max="1e6" unit="N/m"'),
    ("spring.d", PARAMETER, 'start="1"'),
    ("x0", PARAMETER, 'start="1"'),
    ("floor", PARAMETER, 'start="-1e9"'),
    ("kick_time", PARAMETER, 'start="1e9"'),
    ("force", 'causality="input"', 'start="0"'),
    ("omega", 'causality="calculatedParameter" variability="fixed"', ""),
    ("gap", 'causality="local" initial="approx"', 'start="0"'),
    ("reset", PARAMETER, 'start="0"'),
    ("runs", 'causality="output" variability="discrete"', ""),
    ("order", PARAMETER, 'start="4"'),
    ("fault", PARAMETER, 'start="0"'),
    ("bounces", 'causality="output" variability="discrete"', ""),
]
FIRST_INTEGER = 15


def compile_library(folder, version):
    """The functions of the standard that the C file leaves out do nothing, and report success."""
    text = SOURCE.read_text(encoding="utf-8")
    written = {"".join(found) for found in re.findall(rf"(?:F|GET|SET)\((\w+)|fmi{version}(\w+)\(", text)}
    classes = (fmi2.FMU2Model, fmi2.FMU2Slave) if version == 2 else (fmi3.FMU3Model, fmi3.FMU3Slave)
    needed = {name[4:] for kind in classes for name in dir(kind) if name.startswith(f"fmi{version}")}
    text += "".join(f"int fmi{version}{name}(void) {{ return 0; }}\n" for name in sorted(needed - written))
    (source := folder / f"oscillator{version}.c").write_text(text, encoding="utf-8")
    library = source.with_suffix(fmpy.sharedLibraryExtension)
    subprocess.run(
        [COMPILER, "-shared", "-fPIC", f"-DFMI={version}", source, "-o", library, "-lm"], check=True
    )
    return library


def pack(path, library, version, flags="", experiment='stopTime="2"', platform=None):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", describe(version, flags, experiment))
        folder = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
        archive.write(library, f"binaries/{folder}/oscillator{library.suffix}")
    return path


def describe(version, flags, experiment):
    rows = []
    for reference, (name, kind, more) in enumerate(VARIABLES):
        head, whole = f'name="{name}" valueReference="{reference}" {kind}', reference >= FIRST_INTEGER
        if version == 2:
            inner = f"<{'Integer' if whole else 'Real'} {more.format(1, 2, 3)}/>"
            rows.append(f"<ScalarVariable {head}>{inner}</ScalarVariable>")
        else:
            rows.append(f"<{'Int32' if whole else 'Float64'} {head} {more.format(0, 1, 2)}/>")
    if version == 2:
        head, exchange = 'fmiVersion="2.0" guid="1" numberOfEventIndicators="1"', ""
        types = '<SimpleType name="Mass"><Real min="0.001"/></SimpleType>'
        structure = '<Derivatives><Unknown index="4"/><Unknown index="5"/></Derivatives>'
    else:
        head, exchange = 'fmiVersion="3.0" instantiationToken="1"', 'needsCompletedIntegratorStep="true"'
        types = '<Float64Type name="Mass" min="0.001"/>'
        rows.append('<Float64 name="state" valueReference="20"><Dimension start="2"/></Float64>')
        structure = "".join(f'<ContinuousStateDerivative valueReference="{at}"/>' for at in (3, 4))
        structure += '<EventIndicator valueReference="13"/>'
    return f"""<fmiModelDescription modelName="oscillator" {head}>
    <ModelExchange modelIdentifier="oscillator" {exchange}/>
    <CoSimulation modelIdentifier="oscillator" canHandleVariableCommunicationStepSize="true" {flags}/>
    <TypeDefinitions>{types}</TypeDefinitions><DefaultExperiment {experiment}/>
    <ModelVariables>{"".join(rows)}</ModelVariables><ModelStructure>{structure}</ModelStructure>
    </fmiModelDescription>"""
