"""Compare every method with the right answers on generated models. The status is 1 if they miss the bar."""

import argparse
import sys
from functools import partial
from itertools import chain
from multiprocessing import Pool

from .campaign import FAMILIES, TURNS, outcomes, shortfalls, tally


def row(title, counts):
    shares = [
        f"{counts[part] / counts[whole]:.1%} of {counts[whole]}" if counts[whole] else ""
        for part, whole in (("cover", "intervals"), ("narrow_cover", "narrow"))
    ]
    cells = "".join(f"{counts[key]:9.0f}" for key in ("results", "refused", "unfinished", "warned", "wrong", "seconds"))
    return f"{title:18}{cells}{shares[0]:>16}{shares[1]:>16}"


def listed(seed, methods, number):
    return list(outcomes(number, seed, methods))


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.campaign", description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="only the models with these numbers")
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other models")
    parser.add_argument("--family", action="append", choices=[family.__name__ for family in FAMILIES])
    parser.add_argument("--method", action="append")
    parser.add_argument("--verbose", action="store_true", help="list each refusal, warning and slow result")
    given, found = parser.parse_args(), []
    numbers = given.numbers or range(given.models)
    chosen = [n for n in numbers if not given.family or TURNS[n % len(TURNS)].__name__ in given.family]
    with Pool() as pool:
        for each in chain.from_iterable(pool.imap(partial(listed, given.seed, given.method), chosen)):
            found.append(each)
            if each.is_wrong or (given.verbose and (each.refusal or each.warning or each.seconds > 1)):
                said = "WRONG" if each.is_wrong else f"refused: {each.refusal}" if each.refusal else each.warning
                print(
                    f"{each.number} {each.family} {each.method}, {each.seconds:.1f} s, miss {each.miss:.2g}: {said}",
                    flush=True,
                )
    for key in ("family", "method"):
        print(f"\n{key:18}  results  refused  stopped   warned    wrong    CPU s        coverage  of narrow ones")
        for title in dict.fromkeys(getattr(each, key) for each in found):
            print(row(title, tally(each for each in found if getattr(each, key) == title)))
    missed = shortfalls(found)
    print(row("all", tally(found)), "", *(missed or ["The bar is met."]), sep="\n")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
