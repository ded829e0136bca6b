"""Flash, RAM and step cost of the C export on Cortex-M4, beside an EKF of the same model.

    pip install unicorn pyelftools
    python benchmarks/firmware/run.py [GAINS.json or DESIGN.toml ...]

It needs gcc and arm-none-eabi-gcc with newlib. Instructions are counted in an emulator.
"""

import ctypes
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
ROWS = 3000
UNKNOWN_SOC = -1.0
INPUTS, RESULTS, STACK, END = 0x100000, 0x200000, 0x300000, 0x400000


def reads_temperature(table):
    return table.model.uses_temperature or table.model.operation.tested_temperature_c is not None


def prepare(table, folder):
    obsdesign.export(table, folder, to="c")
    arrays, tuning = to_arrays(table), tune_ekf(table, ())
    pairs, terms = len(arrays.rc_tau_s), len(arrays.polarisation_tau_s)
    hysteresis = [arrays.hysteresis_v] * arrays.has_hysteresis
    others = pairs + terms + len(hysteresis)
    variances = np.square([*[tuning.rc_process_v] * others, tuning.soc_process])
    curves = np.array([*arrays.outputs, arrays.r0_ohm, *arrays.polarisation_ohm, *hysteresis])
    curves = curves.transpose(2, 0, 1).tolist()
    for path in HERE.glob("*.jinja"):
        source = Template(path.read_text()).render(
            t=arrays,
            knots=list(zip(arrays.soc.tolist(), curves, strict=True)),
            pairs=pairs,
            terms=terms,
            states=others + 1,
            temperatures=len(arrays.temperature_c),
            capacity_varies=np.ptp(arrays.capacity_ah) > 0,
            outputs=len(arrays.outputs),
            inputs=len(arrays.outputs) + reads_temperature(table),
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


def emulate(path, inputs, first_soc):
    """Run the loop on a Cortex-M4; return each row's instructions, the estimates and the stack."""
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
    lengths, ends, total, lowest = {}, [], 0, STACK

    def visit(cpu, address, size, _):
        nonlocal total
        if (address, size) not in lengths:
            lengths[address, size] = instructions(cpu.mem_read(address, size))
        total += lengths[address, size]

    def write(cpu, access, address, size, value, _):
        nonlocal lowest
        if address < RESULTS + 4 * len(inputs):
            ends.append(total)
        else:
            lowest = min(lowest, address)

    cpu.hook_add(unicorn.UC_HOOK_BLOCK, visit)
    cpu.hook_add(unicorn.UC_HOOK_MEM_WRITE, write, begin=RESULTS, end=STACK)
    cpu.emu_start(entry, END)
    soc = np.frombuffer(cpu.mem_read(RESULTS, 4 * len(inputs)), np.float32)
    return np.diff(ends, prepend=0), soc, STACK - lowest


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
    seconds = timeit.repeat(lambda: run(inputs.ctypes, soc.ctypes, len(soc)), number=1, repeat=100)
    return 1e9 * min(seconds) / len(inputs)


def drive(table):
    """Steady and jittered inputs, and the truth. Every row corrects, as pauses are cheap."""
    low_a, high_a = table.observer.current_window_a
    profile = read_log_for(table.model, obsdesign.simulate(table, cycles=3)).current_a
    frame = obsdesign.simulate(table, current_a=np.clip(profile[:ROWS], low_a, high_a))
    log, step_s = read_log_for(table.model, frame), table.observer.sample_time_s
    steady = np.column_stack([np.full(len(frame), step_s), log.current_a, log.measurements])
    if reads_temperature(table):
        steady = np.column_stack([steady, np.full(len(frame), 25.0)])
    jittered = steady.copy()
    jittered[:, 0] = np.random.default_rng(0).uniform(*table.observer.step_range_s, len(frame))
    return np.float32(steady), np.float32(jittered), frame[REFERENCE_SOC].to_numpy()


def hostile(table, steady):
    """Steady readings at each end of their plausible range, so that a cut walks far, or fails."""
    interval = table.observer.interval
    rows = steady[: 3 * interval.block_samples if interval else 3].copy()
    rows[:, 0] *= 1.01
    for voltage_v in (*table.observer.plausible_ranges[0], steady[0, 2]):
        rows[:, 2] = voltage_v
        yield rows


def report(table, folder):
    prepare(table, folder)
    steady, jittered, truth = drive(table)
    first_soc = truth[0] - 0.1
    print(f"\n{table.name}: {len(table.observer.lookup.soc)} knots")
    print(f"{'':10} {'bytes at -Os':^20} {'M4 instructions a step':^23} {'host':>6} {'RMS':>7}")
    print(f"{'':10}   code tables  state     -Os     -O3 jittered    ns  points")
    idle = emulate(link(folder, ["-O3", "-DEMPTY"]), steady, first_soc)[0].mean()
    for name, options in PROGRAMS.items():
        code, tables, state = sizes(folder, ["-Os", *options])
        counts = []
        for level, inputs in (("-O3", jittered), ("-O3", steady), ("-Os", steady)):
            each, soc, _ = emulate(link(folder, [level, *options]), inputs, first_soc)
            counts.insert(0, f"{each.mean() - idle:7.0f}")
        rms = 100 * np.sqrt(np.mean((soc - truth)[len(soc) // 10 :] ** 2))
        time_ns = host_ns(folder, options, steady, first_soc)
        print(
            f"{name:10} {code:6} {tables:6} {state:6} {' '.join(counts)} {time_ns:6.1f} {rms:7.2f}"
        )
    keep = [f"-Wl,-u,soc_{name}" for name in ("save", "restore", "restart")]
    code = sizes(folder, ["-Os", *keep, "soc_observer.c"])[0]
    program = link(folder, ["-Os", "soc_observer.c"])
    usual = emulate(program, steady, first_soc)[0][1:].max()
    runs = [emulate(program, rows, UNKNOWN_SOC) for rows in hostile(table, steady)]
    first, later = (max(run[0][part].max() for run in runs) for part in (np.s_[:1], np.s_[1:]))
    print(f"Longest step at -Os: {usual} in the drive, {later} on hostile readings, {first} first.")
    stack = max(run[2] for run in runs)
    print(f"With save, restore and restart: {code} bytes of code. Stack: {stack} bytes.")


if __name__ == "__main__":
    examples = [HERE.parents[1] / "examples" / name for name in ("samsung-25r", "lfp-force")]
    for path in map(Path, sys.argv[1:] or [folder / "design.toml" for folder in examples]):
        table = obsdesign.design(path) if path.suffix == ".toml" else obsdesign.load(path)
        if not (table.model.cell.rc or table.model.cell.polarisation):
            sys.exit(f"{table.name}: the benchmark's EKF needs an RC pair or polarisation.")
        with tempfile.TemporaryDirectory() as scratch:
            report(table, Path(scratch))
