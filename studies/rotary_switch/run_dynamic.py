"""The same study on the multibody model, beside the quasi-static one. It needs pceq[multibody]."""

from pathlib import Path

import pceq

HERE = Path(__file__).parent

print("model          nominal peak    mean      σ  runs  chosen cost  runs for the front")
for name, file in (("quasi-static", "study.toml"), ("dynamic", "dynamic.toml")):
    study = pceq.load(HERE / file)
    nominals = {parameter.name: parameter.nominal for parameter in study.parameters}
    at_nominal = pceq.analyze(study.with_tolerances(dict.fromkeys(nominals, 0)), store=False)
    # Without the store, so that every run is counted.
    analysis, front = pceq.analyze(study, store=False), pceq.optimize(study, store=False)
    torque = analysis.kpcs["torque"]
    print(
        f"{name:14} {at_nominal.kpcs['torque'].mean:12.3f} {torque.mean:7.3f} {torque.std:6.3f} "
        f"{analysis.model_runs:5} {front.chosen.cost:12.1f} {front.model_runs:19}"
    )
print()
print(pceq.validate(front.chosen.study, samples=1000, store=False))
