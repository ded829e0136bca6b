"""The C on small processors, and before MISRA C:2012."""

import re

import unicorn
from cells import ROOT
from export_cases import CELLS, HEALTH, INTERVALS, LEARNING, PACKS, over
from export_tools import STRICT, need, shell
from unicorn import arm_const

import obsdesign

M0 = ["-std=c99", "-mcpu=cortex-m0", "-mthumb", "-mfloat-abi=soft", "-Os"]
# The image opens as a microcontroller's does, with the stack's top and the place to start.
M0_LAYOUT = """SECTIONS {
    .text 0 : { LONG(0x20002000) LONG(soc_selftest | 1) *(.text*) *(.rodata*) *(.data*) }
}"""
FLASH_BYTES, RAM, RAM_BYTES = 0x40000, 0x20000000, 0x2000

AVR_MAIN = r"""
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <stdlib.h>
int soc_selftest(void);
static void put(char letter) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = letter; }
int main(void) {
    char failed[8];
    itoa(soc_selftest(), failed, 10);
    UCSR0B = 1 << TXEN0;
    put('<');
    for (const char *letter = failed; *letter; letter++) put(*letter);
    put('>');
    put('\n');
    cli();
    sleep_mode();
}
"""


def failures_on_m0(folder, sources):
    (folder / "m0.ld").write_text(M0_LAYOUT)
    options = [*M0, *STRICT, "-DSOC_SELFTEST_NO_MAIN", "-nostartfiles", "-Tm0.ld", "-om0.elf"]
    shell(folder, need("arm-none-eabi-gcc"), *options, "-ffreestanding", *sources, "-lm")
    assert "__aeabi_fmul" in shell(folder, "arm-none-eabi-nm", "m0.elf")
    shell(folder, "arm-none-eabi-objcopy", "-Obinary", "m0.elf", "m0.bin")
    image, end = (folder / "m0.bin").read_bytes(), FLASH_BYTES - 4
    cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
    cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M0)
    cpu.mem_map(0, FLASH_BYTES, unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC)
    cpu.mem_map(RAM, RAM_BYTES)
    cpu.mem_write(0, image)
    cpu.reg_write(arm_const.UC_ARM_REG_SP, int.from_bytes(image[:4], "little"))
    cpu.reg_write(arm_const.UC_ARM_REG_LR, end | 1)
    cpu.emu_start(int.from_bytes(image[4:8], "little"), end, timeout=60_000_000)
    assert cpu.reg_read(arm_const.UC_ARM_REG_PC) == end
    return cpu.reg_read(arm_const.UC_ARM_REG_R0)


def failures_on_avr(folder, sources):
    """On an Arduino Mega's processor, whose int has 16 bits and whose RAM has 8 KB."""
    (folder / "avr.c").write_text(AVR_MAIN)
    options = ["-std=c99", "-mmcu=atmega2560", "-Os", "-Wall", "-Wextra", "-Werror", "-oavr.elf"]
    shell(folder, need("avr-gcc"), *options, "-DSOC_SELFTEST_NO_MAIN", *sources, "avr.c", "-lm")
    shown = shell(folder, need("simavr"), "-m", "atmega2560", "-f", "16000000", "avr.elf")
    return int(re.search(r"<(\d+)>", shown)[1])


@over([INTERVALS["fitted"], PACKS["groups"], HEALTH["example"]])
def test_the_self_test_passes_on_a_cortex_m0(built, case):
    assert failures_on_m0(built(case)[0], case.sources) == 0


@over([INTERVALS["plain"], PACKS["small"]])
def test_the_self_test_passes_on_an_8_bit_avr(built, case):
    assert failures_on_avr(built(case)[0], case.sources) == 0


def test_both_emulators_show_a_wrong_step(built):
    folder, _ = built(CELLS["no-rc"])
    source = (folder / "soc_observer.c").read_text()
    (folder / "wrong.c").write_text(source.replace("sum[0] = total;", "sum[0] = 0.9f * total;"))
    assert failures_on_m0(folder, ["wrong.c", "soc_selftest.c"]) > 0
    assert failures_on_avr(folder, ["wrong.c", "soc_selftest.c"]) > 0


def deviations(folder):
    """The shipped list, and the command that it gives."""
    need("cppcheck")
    (path,) = folder.glob("*misra.txt")
    return path.read_text(), re.search(r"#     (cppcheck .*)", path.read_text())[1].split()


def test_the_deviations_serve_as_suppressions(built):
    folder, _ = built(PACKS["small"])
    assert shell(folder, *deviations(folder)[1]) == ""


def assert_only_listed_rules_are_hit(folder):
    text, command = deviations(folder)
    command = [word for word in command if not word.startswith("--suppressions-list")]
    hit = set(shell(folder, *command, "--template={id}").split())
    # Each family has all of them. So the list holds no spare rule, and the add-on did run.
    assert hit == {line for line in text.splitlines() if line and not line.startswith("#")}


@over([LEARNING, CELLS["temperature"], PACKS["small"], PACKS["groups"], HEALTH["steps"]])
def test_the_deviations_from_misra_are_those_listed(built, case):
    assert_only_listed_rules_are_hit(built(case)[0])


def test_a_general_model_has_the_same_deviations_and_passes_on_both_processors(tmp_path):
    paths = obsdesign.export(ROOT / "tests" / "released" / "v1-system.json", tmp_path, to="c")
    assert_only_listed_rules_are_hit(tmp_path)
    sources = [path for path in paths if path.suffix == ".c"]
    assert failures_on_m0(tmp_path, sources) == failures_on_avr(tmp_path, sources) == 0
