"""Flash, RAM and step cost of the C export on Cortex-M4, beside an EKF of the same model.

    pip install unicorn pyelftools
    python benchmarks/firmware/run.py [GAINS.json ...]

It needs gcc and arm-none-eabi-gcc with newlib. Instructions are counted in an emulator.
"""

import ctypes
import re
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
import unicorn
from elftools.elf.elffile import ELFFile
from jinja2 import Template
from unicorn import arm_const

import obsdesign
from obsdesign.cell.arrays import to_arrays
from obsdesign.cell.baselines import tune_ekf
from obsdesign.cell.replay import read_log_for
from obsdesign.codegen.c99 import literal
from obsdesign.files.logs import REFERENCE_SOC

HERE = Path(__file__).resolve().parent
M4 = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
LINK = "-nostartfiles --specs=nano.specs -ffunction-sections -fdata-sections -Wl,--gc-sections"
PROGRAMS = {
    "observer": ["soc_observer.c"],
    "plain EKF": ["-DEKF", "ekf.c"],
    "tuned EKF": ["-DEKF", "-DTUNED", "ekf.c"],
}
ROWS = 10_000
INPUTS, RESULTS, STACK, END = 0x100000, 0x200000, 0x300000, 0x400000


def prepare(table, folder):
    obsdesign.export(table, folder, to="c")
    tuning, pairs = tune_ekf(table, ()), len(table.model.cell.rc)
    variances = np.square([*[tuning.rc_process_v] * pairs, tuning.soc_process])
    arrays = to_arrays(table)
    curves = np.concatenate([arrays.outputs, [arrays.r0_ohm]]).transpose(2, 0, 1).tolist()
    for path in HERE.glob("*.jinja"):
        source = Template(path.read_text()).render(
            t=arrays,
            knots=list(zip(arrays.soc.tolist(), curves, strict=True)),
            pairs=pairs,
            outputs=len(table.model.sensors) + 1,
            process_variances=variances,
            c=literal,
        )
        (folder / path.stem).write_text(source + "\n")


def link(folder, options):
    command = [*M4, *LINK.split(), "-Wl,-e,run", *options, "task.c", "-lm", "-o", "task.elf"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "task.elf"


def sizes(folder, options):
    """Bytes of code (with what it takes from libc and libm), of tables and of state."""

    def sections(options):
        with link(folder, options).open("rb") as stream:
            found = {section.name: section.data_size for section in ELFFile(stream).iter_sections()}
        return np.array([found.get(name, 0) for name in (".text", ".rodata", ".bss")])

    return sections(options) - sections(["-Os", "-DEMPTY"])


def deepest_stack(folder):
    """An upper bound for the step: its frame and that of every static helper."""
    subprocess.run([*M4, "-Os", "-fstack-usage", "-c", "soc_observer.c"], cwd=folder, check=True)
    frames = re.findall(r":(\w+)\S*\t(\d+)", (folder / "soc_observer.su").read_text())
    return sum(int(size) for name, size in frames if name == "soc_step" or name[:4] != "soc_")


def emulate(path, inputs, first_soc):
    """Run the loop on a Cortex-M4; return instructions per row, and the estimates."""
    cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
    cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
    cpu.mem_map(0, END + 0x1000)
    with path.open("rb") as stream:
        program = ELFFile(stream)
        for segment in program.iter_segments("PT_LOAD"):
            cpu.mem_write(segment["p_vaddr"], segment.data())
        entry = program["e_entry"]
    cpu.mem_write(INPUTS, inputs.tobytes())
    cpu.mem_write(RESULTS, np.float32(first_soc).tobytes())
    for name, value in {
        "R0": INPUTS,
        "R1": RESULTS,
        "R2": len(inputs),
        "SP": STACK,
        "LR": END + 1,
    }.items():
        cpu.reg_write(getattr(arm_const, f"UC_ARM_REG_{name}"), value)
    visits = {}

    def visit(cpu, address, size, _):
        visits[address, size] = visits.get((address, size), 0) + 1

    cpu.hook_add(unicorn.UC_HOOK_BLOCK, visit)
    cpu.emu_start(entry, END)
    total = sum(times * instructions(cpu.mem_read(*block)) for block, times in visits.items())
    return total / len(inputs), np.frombuffer(cpu.mem_read(RESULTS, 4 * len(inputs)), np.float32)


def instructions(thumb):
    count = offset = 0
    while offset < len(thumb):
        offset += 4 if thumb[offset + 1] >= 0xE8 else 2
        count += 1
    return count


def host_ns(folder, options, inputs, first_soc):
    library = folder / f"host{len(options)}.so"
    flags = ["-O3", "-shared", "-fPIC", "-Wl,-Bsymbolic"]
    subprocess.run(
        ["gcc", *flags, *options, "task.c", "-lm", "-o", library], cwd=folder, check=True
    )
    run, soc = ctypes.CDLL(library).run, np.full(len(inputs), first_soc, np.float32)
    seconds = timeit.repeat(lambda: run(inputs.ctypes, soc.ctypes, len(soc)), number=1, repeat=200)
    return 1e9 * min(seconds) / len(inputs)


def drive(table):
    """Steady and jittered inputs, and the truth. Every row corrects, as pauses are cheap."""
    low_a, high_a = table.observer.current_window_a
    profile = read_log_for(table.model, obsdesign.simulate(table, cycles=8)).current_a
    frame = obsdesign.simulate(table, current_a=np.clip(profile[:ROWS], low_a, high_a))
    log, step_s = read_log_for(table.model, frame), table.observer.sample_time_s
    steady = np.column_stack([np.full(len(frame), step_s), log.current_a, log.measurements])
    jittered = steady.copy()
    jittered[:, 0] = np.random.default_rng(0).uniform(*table.observer.step_range_s, len(frame))
    return np.float32(steady), np.float32(jittered), frame[REFERENCE_SOC].to_numpy()


def report(table, folder):
    prepare(table, folder)
    steady, jittered, truth = drive(table)
    first_soc = truth[0] - 0.1
    print(f"\n{table.name}: {len(table.model.cell.rc)} RC, {len(table.model.sensors) + 1} outputs")
    print(f"{'':10} {'bytes at -Os':^20} {'M4 instructions a step':^23} {'host':>6} {'RMS':>7}")
    print(f"{'':10}   code tables  state     -Os     -O3 jittered    ns  points")
    idle = emulate(link(folder, ["-O3", "-DEMPTY"]), steady, first_soc)[0]
    for name, options in PROGRAMS.items():
        code, tables, state = sizes(folder, ["-Os", *options])
        counts = []
        for level, inputs in (("-O3", jittered), ("-O3", steady), ("-Os", steady)):
            count, soc = emulate(link(folder, [level, *options]), inputs, first_soc)
            counts.insert(0, f"{count - idle:7.0f}")
        rms = 100 * np.sqrt(np.mean((soc - truth)[len(soc) // 10 :] ** 2))
        time_ns = host_ns(folder, options, steady, first_soc)
        print(
            f"{name:10} {code:6} {tables:6} {state:6} {' '.join(counts)} {time_ns:6.1f} {rms:7.2f}"
        )
    keep = [f"-Wl,-u,soc_{name}" for name in ("save", "restore", "restart")]
    code = sizes(folder, ["-Os", *keep, "soc_observer.c"])[0]
    print(f"With save, restore and restart: {code} bytes of code. Stack: {deepest_stack(folder)}.")


if __name__ == "__main__":
    examples = [HERE.parents[1] / "regions" / f"{n}.json" for n in ("samsung-25r", "lfp-force")]
    for table in map(obsdesign.load, sys.argv[1:] or examples):
        if table.model.uses_temperature or not table.model.cell.rc:
            sys.exit(f"{table.name}: the benchmark's EKF needs an RC pair and one temperature.")
        with tempfile.TemporaryDirectory() as scratch:
            report(table, Path(scratch))
