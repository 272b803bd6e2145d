"""What each CUDA kernel takes of a multiprocessor, from the compiler's report. It needs no GPU.

    python -m benchmarks.gpu_resources [PRESET]

It needs CuPy and NVRTC, which the extra "checks" brings. Occupancy is the share of the 64 warps of
a multiprocessor that the registers and the shared memory leave room for.
"""

import math
import re
import sys
from typing import NamedTuple

from gwtopo.cuda import programs
from gwtopo.cuda.counterparts import capacity_for
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum

#: The shared memory of a multiprocessor of an A100 and of an H100, from the CUDA guide.
SHARED_BYTES = {"sm_80": 164 * 1024, "sm_90": 228 * 1024}


class Resources(NamedTuple):
    registers: int
    shared: int  #: bytes for a block
    stack: int  #: bytes of local memory for a thread
    spilled: int  #: bytes

    def blocks(self, threads, architecture):
        """How many a multiprocessor holds at once."""
        warps = threads // 32
        registers_of_a_warp = 256 * math.ceil(self.registers / 8)
        by_registers = 4 * (16384 // registers_of_a_warp) // warps
        by_memory = SHARED_BYTES[architecture] // (128 * math.ceil(self.shared / 128) + 1024)
        return min(32, 64 // warps, by_registers, by_memory)


def units(points):
    fixed = [programs.SPECTRA, programs.STRAIN, programs.STATISTICS, programs.SEARCH]
    return [*fixed, programs.topology_unit(points)]


def compile_for(architecture, source, options):
    """The binary, which is empty after an error, and the log. CuPy adds the same options."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "gwtopo.cu", [], [])
    try:
        added = "-ftz=true", "--device-as-default-execution-space", f"-arch={architecture}"
        nvrtc.compileProgram(program, [*options, *added])
        return nvrtc.getCUBIN(program), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        return b"", nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)


def resources(unit, architecture):
    """Of each kernel, by name."""
    verbose = *unit.options, "--ptxas-options=-v", "--no-cache"
    _, log = compile_for(architecture, unit.source(), verbose)
    found = {}
    for name, report in re.findall(
        r"Compiling entry function '(\w+)'(.*?registers.*?)$", log, re.S | re.M
    ):

        def total(what, report=report):
            return sum(map(int, re.findall(rf"(\d+) {what}", report)))

        counts = "registers", "bytes smem", "bytes stack frame", "bytes spill"
        found[name] = Resources(*map(total, counts))
    return found


def table(preset="g2net"):
    points = capacity_for(Analysis(load_config(preset), g2net_spectrum()).statistics)
    lines = [
        f"{preset}, with space for {points} points in a plane; each pair is for sm_80 and sm_90",
        f"{'kernel':20}{'threads':>8}{'registers':>11}{'shared, B':>11}{'spilled':>9}"
        f"{'stack':>9}{'occupancy':>12}",
    ]
    for unit in units(points):
        reports = {architecture: resources(unit, architecture) for architecture in SHARED_BYTES}
        for name in sorted(reports["sm_90"]):
            old, new = (report[name] for report in reports.values())
            shares = (r[name].blocks(unit.block, a) * unit.block / 2048 for a, r in reports.items())
            lines.append(
                f"{name:20}{unit.block:8}{old.registers:7}{new.registers:4}{new.shared:11,}"
                f"{old.spilled:6}{new.spilled:3}{old.stack:6}{new.stack:3}  "
                + "".join(f"{share:5.0%}" for share in shares)
            )
    return "\n".join(lines)


if __name__ == "__main__":
    print(table(*sys.argv[1:]))
