"""Trains the cloud screen's two networks, writes their weights, and scores them. See docs/screen-training.md."""

from __future__ import annotations

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

# One thread each, so that the weights do not depend on the number of cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).resolve().parent.parent / "scripts"))
from plugin_loader import import_repository

import_repository()

from rastermend.core.screening import network, optical  # noqa: E402
from rastermend.training import rounds, scores  # noqa: E402
from rastermend.training.examples import LabelledSeries, read_cases  # noqa: E402
from rastermend.training.weights import weights_text  # noqa: E402

# The random worlds for each network. One index tells less than several bands, and takes more to learn.
_WORLDS = {optical.BANDS: 11_000, optical.INDEX: 16_000}


def trained(name: str, cases: list[LabelledSeries], size: float, seed: int) -> list[network.Round]:
    examples, found = rounds.draw_examples(name, cases, round(size * _WORLDS[name]), seed), []
    for each in rounds.train(examples, seed):
        found.append(each)
        print(f"{name}: round {len(found)} of {rounds.ROUNDS}, on {len(examples):,} series", flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, help="a folder of labelled cases")
    parser.add_argument("--sites", nargs="*", default=[], help="the sites to learn from; the others are only scored")
    parser.add_argument("--weights", type=Path, default=network.WEIGHTS, help="the file to write; the plugin's own")
    parser.add_argument("--size", type=float, default=1.0, help="the share of the usual number of examples")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--score-only", action="store_true", help="score the weights as they are")
    args = parser.parse_args()
    cases = read_cases(args.cases)
    if absent := set(args.sites) - {case.site for case in cases}:
        parser.error(f"{args.cases} has no labelled case of {', '.join(sorted(absent))}")
    if not args.score_only:
        own = [case for case in cases if case.site in args.sites]
        with ProcessPoolExecutor(len(_WORLDS)) as pool:
            running = {name: pool.submit(trained, name, own, args.size, args.seed) for name in _WORLDS}
        text = weights_text({name: future.result() for name, future in running.items()})
        args.weights.write_text(text, encoding="ascii")
    print(scores.table(network.read_weights(args.weights.read_text(encoding="ascii")), cases, args.sites))


if __name__ == "__main__":
    main()
