"""Where the time of a replicate goes: `python benchmarks/kernel_shares.py`.

It runs the kernels in the engine's own order, with a cycle counter between them.
"""

import time
from typing import Any

import numpy as np
import workload
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils

import abm
from abm.kernels.advance import advance
from abm.kernels.demography import finish_moves, turn_over
from abm.kernels.records import record_village
from abm.kernels.snails import step_habitats
from abm.kernels.state import State
from abm.kernels.transmission import contaminate, expose
from abm.kernels.treatment import reach_people
from abm.kernels.worms import step_worms
from abm.runtime.jit import inline, intrinsic
from abm.runtime.linking import KernelCompiler
from abm.runtime.streams import quick_bits, random_bits
from abm.runtime.threads import Worker
from abm.runtime.vector_samplers import chunk_of
from abm.runtime.vectors import CHUNK, LANES, load, store, workspace

PARTS = ("worms", "shedding", "habitats and forces", "births, deaths and moves", "treatment", "records")


@intrinsic
def _cycles(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.readcyclecounter"), [])

    return types.int64(), generate


@inline
def _lap(spent: np.ndarray, step: int, part: int, since: int) -> int:
    now = _cycles()
    spent[step, part] += now - since
    return now


@njit(pipeline_class=KernelCompiler, error_model="numpy")
def _timed_run(state: State, worker: Worker, spent: np.ndarray) -> None:
    contaminate(state, worker, state.clock.step, False)
    for step in range(state.inputs.timing.steps):
        now = _cycles()
        if step % 12 == workload.TREATMENT_MONTH:
            reach_people(state, worker, step // 12, random_bits(state.seeds[2], step))
            now = _lap(spent, step, 4, now)
            contaminate(state, worker, step, False)
            now = _lap(spent, step, 1, now)
        step_habitats(state, step)
        expose(state, worker.first)
        now = _lap(spent, step, 2, now)
        step_worms(state, worker.first, step)
        now = _lap(spent, step, 0, now)
        turn_over(state, worker.first, step + 1)
        finish_moves(state, step + 1)
        state.clock.step = step + 1
        now = _lap(spent, step, 3, now)
        contaminate(state, worker, step + 1, True)
        now = _lap(spent, step, 1, now)
        if step % 12 == 11:
            record_village(state, worker.first, step + 1)
            state.clock.row += 1
            now = _lap(spent, step, 5, now)
        stream = random_bits(state.seeds[2], step)
        for first in range(0, state.villages.top[0], CHUNK):  # the worm step's random bits, and nothing else
            top = min(first + CHUNK, state.villages.top[0])
            keys = chunk_of(state.people.key, first, top, stream, workspace(1))[1]
            for n in range(6):
                salt = random_bits(stream, n)
                for i in range(first, top, LANES):
                    store(state.scratch.whole, i, quick_bits(load(keys, i - first), salt))
        _lap(spent, step, len(PARTS), now)


def measure(load: workload.Workload, repeats: int = 30) -> dict[str, float]:
    """Return nanoseconds a person-step for set-up, each part, the random bits alone, and the whole."""
    scenario, cycles, setting_up, running = load.scenario(), [], [], []
    for _ in range(repeats):
        simulation, spent = abm.Simulation(scenario), np.zeros((12 * load.years, len(PARTS) + 1), np.int64)
        _timed_run(simulation.state, simulation._threads.workers[0], spent)
        cycles.append(spent)
        start = time.thread_time()
        simulation = abm.Simulation(scenario)
        middle = time.thread_time()
        advance(simulation.state, simulation._threads.workers[0], 24 * load.years + 1, -1)
        setting_up.append(middle - start)
        running.append(time.thread_time() - middle)
    parts, each = np.median(cycles, axis=0).sum(axis=0), 1e9 / (load.people * 12 * load.years)
    parts *= np.median(running) * each / parts[:-1].sum()
    shares = {"set-up": np.median(setting_up) * each, **dict(zip(PARTS, parts, strict=False))}
    return shares | {"all": sum(shares.values()), "random bits alone": parts[-1]}


if __name__ == "__main__":
    measured = measure(workload.Workload())
    for name, nanoseconds in measured.items():
        print(f"{name:<26}{nanoseconds:6.2f} ns a person-step{nanoseconds / measured['all']:6.0%}")
