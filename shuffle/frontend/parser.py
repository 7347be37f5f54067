"""Text to phrases, going on after a syntax error to find the others."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree, UnexpectedToken

from shuffle.frontend.nesting import DEEPEST, too_deep
from shuffle.frontend.phrases import ABSENT, Phrase
from shuffle.frontend.syntax_errors import span_of, unexpected
from shuffle.frontend.tokens import END, OPTIONAL, in_context, prepare
from typing_rules.problems import NOWHERE, Problem, Rejected, Span

_BRACES = {"LBRACE": 1, "_OPEN_SET": 1, "RBRACE": -1}
_LEAVES = frozenset({"NAME", "NUMBER", "STRING"})


def _parser() -> Lark:
    return cached_parser(Path(__file__).with_name("grammar.lark"), "basic")


@cache
def cached_parser(grammar: Path, lexer: str) -> Lark:
    # The tables are pickled, so they are kept with the byte code and never in a shared temporary folder.
    tables = grammar.parent / "__pycache__" / f"{grammar.stem}.tables"
    with suppress(OSError):
        tables.parent.mkdir(exist_ok=True)
    return Lark(
        grammar.read_text(encoding="utf-8"),
        parser="lalr",
        lexer=lexer,
        propagate_positions=True,
        cache=str(tables) if tables.exists() or os.access(tables.parent, os.W_OK) else False,
    )


def parse(text: str, file: str) -> tuple[Phrase, ...]:
    """The imports, models, definitions and macros of one file."""
    tokens = prepare(_parser().lex(text, dont_ignore=True))
    problems: list[Problem] = []
    resume: tuple[int, bool] | None = (0, False)
    while resume is not None:
        outcome = _parse_from(tokens, *resume, file)
        if isinstance(outcome, Tree):
            if not problems:
                return phrase_of(outcome, file).parts
            break
        at, problem = outcome
        problems.append(problem)
        resume = _next_item(tokens, max(at, resume[0]))
    raise Rejected(problems)


def _parse_from(tokens: Sequence[Token], start: int, in_model: bool, file: str) -> Tree[Token] | tuple[int, Problem]:
    parser: Any = _parser().parse_interactive("")
    if in_model:
        parser.feed_token(Token.new_borrow_pos("MODEL", "model", tokens[start]))
        parser.feed_token(Token.new_borrow_pos("LBRACE", "{", tokens[start]))
    for at in range(start, len(tokens)):
        if tokens[at].type == OPTIONAL:
            continue
        before = list(parser.parser_state.state_stack)
        try:
            tree: Tree[Token] = parser.feed_token(in_context(tokens, at, parser.choices()))
        except UnexpectedToken:
            table = parser.parser_state.parse_conf.parse_table
            expected = {kind for kind in table.states[before[-1]] if kind.isupper() and _fits(table, before, kind)}
            misplaced_semicolon = tokens[at - 1].type == OPTIONAL and not expected & {"RBRACE", END}
            return at - misplaced_semicolon, unexpected(tokens, at - misplaced_semicolon, expected, file)
    return tree


def _fits(table: Any, states: Sequence[int], kind: str) -> bool:
    """Whether a token could come next. An LALR state alone also lists those that only fit in other places."""
    stack = list(states)
    while kind in table.states[stack[-1]]:
        _, rule = table.states[stack[-1]][kind]
        if isinstance(rule, int):
            return True
        del stack[len(stack) - len(rule.expansion) :]
        stack.append(table.states[stack[-1]][rule.origin.name][1])
        if kind == END and stack[-1] in table.end_states.values():
            return True
    return False


def _next_item(tokens: Sequence[Token], after: int) -> tuple[int, bool] | None:
    """Where parsing can start afresh, and whether that is inside the model. Unbalanced braces leave no such place."""
    depths = list(accumulate(_BRACES.get(token.type, 0) for token in tokens))
    if depths[-1] != 0 or min(depths) < 0:
        return None
    in_model = False
    for at, token in enumerate(tokens[:-1]):
        if token.type == "LBRACE" and depths[at] == 1:
            in_model = any(earlier.type == "MODEL" for earlier in tokens[max(at - 2, 0) : at])
        inside = in_model and depths[at] == 1
        if at > after and token.type == "DEF" and (inside or depths[at] == 0):
            return at, inside
        if at >= after and token.type == "SEMICOLON" and inside:
            return at + 1, True
    return None


def phrase_of(node: Tree[Token] | Token | None, file: str, depth: int = 0) -> Phrase:
    if node is None:
        return ABSENT
    if isinstance(node, Token):
        return Phrase(node.type.lower(), str(node), (), span_of(node, file))
    at = node.meta
    span = NOWHERE if at.empty else Span(file, at.line, at.column, at.end_line, at.end_column)
    if depth > DEEPEST:
        raise too_deep(span)
    operator, parts = "", []
    for child in node.children:
        if isinstance(child, Token) and child.type not in _LEAVES:
            operator += str(child)
        else:
            parts.append(phrase_of(child, file, depth + 1))
    return Phrase(str(node.data), operator, tuple(parts), span)
