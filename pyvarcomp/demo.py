"""`make demo`: lmer stops on the wrong mode of the clinics example, and is caught."""

import pyvarcomp
from pyvarcomp import lme4

FORMULA = "response ~ dose + (1|clinic)"


def main() -> None:
    clinics = pyvarcomp.load_example("clinics")
    try:
        fit = lme4.lmer(FORMULA, clinics)
    except pyvarcomp.MissingDependencyError as error:
        print(pyvarcomp.certify(FORMULA, clinics))
        print(f"\nThe lme4 half of the demo was left out: {error}")
        return
    print(f"On the simulated clinics data, with {len(fit.warnings)} warnings:\n\n{fit}\n")
    certificate = pyvarcomp.certify(fit)
    print(f"{certificate}\n")
    mended = lme4.refit(fit, certificate)
    judged = certificate.judge(mended).fit
    print(f"After refit, the verdict is {judged and judged.verdict}:")
    print(f"\n{mended}")


if __name__ == "__main__":
    main()
