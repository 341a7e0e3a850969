## ---- message = FALSE-----------------------------------------------------
library(lme4)
library(pyvarcomp)

rats <- lmer(weight ~ Time * Diet + (Time | Rat), nlme::BodyWeight)
certify(rats)

## ---- message = FALSE-----------------------------------------------------
trees <- lmer(circumference ~ age + (age | Tree), Orange)
certificate <- certify(trees)
certificate

## ----orange-profiles, fig.height = 3.5, fig.alt = "Three profiles."-------
plot(certificate)

## -------------------------------------------------------------------------
VarCorr(certificate)
writeLines(strwrap(summary(certificate)$methods_sentence))

## -------------------------------------------------------------------------
fit <- lmer(response ~ dose + (1 | clinic), clinics)
coef(summary(fit))

## -------------------------------------------------------------------------
certificate <- certify(fit)
certificate

## ----clinics-criterion, fig.alt = "The criterion has two minima, and the fit is in the higher."----
plot(certificate)

## -------------------------------------------------------------------------
certificate$fit$verdict
certificate$fit$impact
tidy(certificate)

## ---- message = FALSE-----------------------------------------------------
verdicts <- certify(allFit(fit, verbose = FALSE))
glance(verdicts)[c("name", "verdict", "gap")]

## -------------------------------------------------------------------------
mended <- refit_global(fit, certificate)
coef(summary(mended))
judge(certificate, mended)$fit$verdict

## ---- message = FALSE-----------------------------------------------------
dye <- certify(lmer(Yield ~ 1 + (1 | Batch), Dyestuff2))
dye$singular
confint(dye, "icc")

## -------------------------------------------------------------------------
confint(certificate, level = 0.999)

## -------------------------------------------------------------------------
path <- save_certificate(certificate, tempfile(fileext = ".json"))
verify_certificate(path, clinics)

