"""Runs one algorithm in a fresh QGIS, and prints how long the algorithm alone took.

    stopwatch.py PLUGINS_FOLDER ALGORITHM PARAMETERS_AS_JSON

It needs nothing of the plugin but its provider, so it times earlier releases too.
"""

import importlib
import json
import os
import sys
import time

MARK = "Seconds in the algorithm:"


def main(plugins: str, name: str, parameters: str) -> None:
    from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback

    class Feedback(QgsProcessingFeedback):
        def pushInfo(self, text: str) -> None:
            print(text)

        def reportError(self, text: str, fatalError: bool = False) -> None:
            print(text)

    application = QgsApplication([], False)
    application.initQgis()
    sys.path.insert(0, plugins)
    plugin = importlib.import_module("rastermend").classFactory(None)
    plugin.initProcessing()
    algorithm = application.processingRegistry().createAlgorithmById(f"rastermend:{name}")
    context, feedback, start = QgsProcessingContext(), Feedback(), time.perf_counter()
    _, succeeded = algorithm.run(json.loads(parameters), context, feedback)
    print(MARK, time.perf_counter() - start, flush=True)
    # QGIS may crash as Python takes it apart.
    os._exit(0 if succeeded else 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
