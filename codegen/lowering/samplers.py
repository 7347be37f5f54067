"""The loop that runs a definition many times, so that a whole run is one call into compiled code."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext

from codegen.algebra.nodes import COUNT, TRUE, Expr, index, local
from codegen.lowering import ir
from codegen.lowering.scopes import Module
from codegen.lowering.statements import Statements
from typing_rules.types import Kind


def sampler_function(module: Module, name: str, kind: Kind, targets: Sequence[Expr]) -> ir.Function:
    """Its arguments are the log weights and an array for each target, which is empty if that is not to be kept."""
    function, code = module.functions[name], Statements(module)
    sampler_name = module.names.fresh(f"draw_{name}")
    log_weights = code.names.fresh("log_weights")
    outputs = [code.names.fresh(f"{target.data.name}_draws") for target in targets]
    with code.loop(local("draw", COUNT), f"range(len({log_weights}))", opaque=True) as draw:
        iterated = kind is Kind.KERNEL
        with code.chain(continuing=True, tunes="clock" in function.parameters) if iterated else nullcontext():
            call = code.call(function)
            code.do(f"{log_weights}[{draw}] = {call}" if kind is Kind.ESTIMATOR else call)
        if "steps" in code.inputs:
            code.do(f"{code.input('warmed')} += steps")
        for target, output in zip(targets, outputs, strict=True):
            element = tuple(map(index, target.data.axes))
            with code.branch(f"len({output})"), code.loops(element, TRUE):
                code.do(f"{output}[{', '.join([draw, *map(code.value, element)])}] = {code.value(target[element])}")
    return code.finished(sampler_name, (log_weights, *outputs), f"Draws from {name}.")
