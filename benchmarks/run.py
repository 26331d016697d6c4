"""Times the plugin, in real QGIS, beside the other tools that are installed, and prints Markdown tables."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PARTS = ("tools", "papers", "release", "tile", "growth", "sentinel", "cluster", "analysis", "trends", "fields")


def main() -> None:
    sys.path.append(str(ROOT / "scripts"))
    from plugin_loader import import_repository

    import_repository()
    from rastermend.benchmarks import analysis, cluster, fields, release, sentinel, sizes, tools, trends
    from rastermend.benchmarks.timing import Plugin
    from rastermend.core.methods.catalogue import ALGORITHMS
    from rastermend.scripts.qgis_profile import Profile

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS[:2], help="default: tools and papers")
    parser.add_argument("--cases", type=Path, help="a folder of cases, for tools, release and analysis")
    parser.add_argument("--compared", nargs="+", default=(), help="for tools: the cases to compare on; default: all")
    parser.add_argument("--release", help="for release: the folder or git commit of an earlier version")
    parser.add_argument("--names", nargs="+", default=(), help="for release: cases in --cases; default: a made-up one")
    parser.add_argument("--tile", type=Path, help="a folder of MOD13 NDVI and reliability files; default: made up")
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=ALGORITHMS, help="for tile and growth")
    parser.add_argument("--threads", type=int, default=1, help="for every tool in tools and release")
    parser.add_argument("--repeats", type=int, default=3, help="of a run of under 20 seconds")
    parser.add_argument("--data", type=Path, help="a folder that keeps the Sentinel-2 scenes between runs")
    parser.add_argument("--cluster-algorithm", choices=ALGORITHMS, default="tpswc", help="default: tpswc")
    for part, side in (("tile", 1200), ("growth", 250), ("sentinel", 2000), ("cluster", 1200)):
        parser.add_argument(f"--{part}-side", type=int, default=side, help=f"in pixels; default: {side}")
    options = parser.parse_args()
    if "release" in options.parts and not options.release:
        parser.error("the part release needs --release")
    if missing := [name for name in options.names if not (options.cases and (options.cases / name).is_dir())]:
        parser.error(f"--cases has no {missing[0]}")
    cases, tile = (path and path.resolve() for path in (options.cases, options.tile))

    with Profile() as profile, tempfile.TemporaryDirectory() as folder:
        plugin, scratch = Plugin(profile, options.repeats), Path(folder)
        print(
            "Seconds are timed inside each program: the median and, of several runs, the range. Memory includes QGIS."
        )
        for part in options.parts:
            if part == "tools":
                tools.run(plugin, scratch, cases, options.threads, options.compared)
            elif part == "papers":
                sizes.papers(plugin, scratch)
            elif part == "release":
                release.run(plugin, scratch, options.release, [cases / name for name in options.names], options.threads)
            elif part == "tile":
                sizes.tile(plugin, scratch, options.algorithms, tile, options.tile_side)
            elif part == "growth":
                sizes.growth(plugin, scratch, options.algorithms, options.growth_side)
            elif part == "sentinel":
                sentinel.run(plugin, scratch, (options.data or scratch).resolve(), options.sentinel_side)
            elif part == "cluster":
                cluster.run(plugin, scratch, options.cluster_algorithm, options.cluster_side)
            elif part == "trends":
                trends.run()
            elif part == "fields":
                fields.run(plugin, scratch, options.sentinel_side)
            else:
                analysis.tile(plugin, scratch, tile)
                if cases:
                    analysis.intervals(cases)


if __name__ == "__main__":
    main()
