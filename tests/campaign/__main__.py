"""Compare every method with the right answers on generated models. The status is 1 if they miss the bar."""

import argparse
import sys

from .campaign import FAMILIES, TURNS, outcomes, shortfalls, tally


def row(title, counts):
    shares = [
        f"{counts[part] / counts[whole]:.1%} of {counts[whole]}" if counts[whole] else ""
        for part, whole in (("cover", "intervals"), ("narrow_cover", "narrow"))
    ]
    cells = "".join(f"{counts[key]:9.0f}" for key in ("results", "refused", "warned", "wrong", "seconds"))
    return f"{title:18}{cells}{shares[0]:>16}{shares[1]:>16}"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.campaign", description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="only the models with these numbers")
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other models")
    parser.add_argument("--family", action="append", choices=[family.__name__ for family in FAMILIES])
    parser.add_argument("--method", action="append")
    parser.add_argument("--verbose", action="store_true", help="list each refusal, warning and slow result")
    given, found = parser.parse_args(), []
    for number in given.numbers or range(given.models):
        if given.family and TURNS[number % len(TURNS)].__name__ not in given.family:
            continue
        for each in outcomes(number, given.seed, given.method):
            found.append(each)
            if each.is_wrong or (given.verbose and (each.refusal or each.warning or each.seconds > 1)):
                said = "WRONG" if each.is_wrong else f"refused: {each.refusal}" if each.refusal else each.warning
                print(
                    f"{number} {each.family} {each.method}, {each.seconds:.1f} s, miss {each.miss:.2g}: {said}",
                    flush=True,
                )
    for key in ("family", "method"):
        print(f"\n{key:18}  results  refused   warned    wrong    CPU s        coverage  of narrow ones")
        for title in dict.fromkeys(getattr(each, key) for each in found):
            print(row(title, tally(each for each in found if getattr(each, key) == title)))
    missed = shortfalls(found)
    print(row("all", tally(found)), "", *(missed or ["The bar is met."]), sep="\n")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
