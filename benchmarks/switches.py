"""For ablation.py: each rule and special case, and the edits (file, old, new) that remove it."""

SCAN, CONTRASTS = "online/scan.py", "online/rules/contrasts.py"
CHANGES, POLICY = "online/changes.py", "online/policy.py"
REFITS, FITTING = "online/baseline/refits.py", "online/baseline/fitting.py"

SWITCHES = {
    "jitter and evenness": [
        (CONTRASTS, "max(noise, EVENNESS * abs(scale.middle() - level))", "0.0"),
    ],
    "longer past": [(CONTRASTS, "if earlier == earlier and not", "if False and not")],
    "lower threshold on coarse cycles": [(CONTRASTS, "LEAST_FACTOR = 0.55", "LEAST_FACTOR = 1.0")],
    "floor under rises": [(CONTRASTS, "UPWARDS = 0.53", "UPWARDS = 0.0")],
    "doubt of a moving profile": [(REFITS, "MOST_DOUBT = 3.0", "MOST_DOUBT = 0.0")],
    "restart after a different profile": [(REFITS, "UPSET = 3.0", "UPSET = 1e300")],
    "plateaus": [(SCAN, "PlateauRule(steps.z, steps.lasting),", "")],
    "confirmation on wandering streams": [(SCAN, "self.wanders and rule.needs_calm", "False")],
    "precedents": [(POLICY, "max(habits.precedents) if repeated else 0.0", "0.0")],
    "hold near the band": [(POLICY, "AT_THE_EDGE = 12.0", "AT_THE_EDGE = 0.0")],
    "hold within the band": [(POLICY, "if -profile.sinks <=", "if False and -profile.sinks <=")],
    "daily drift": [(POLICY, "DRIFT_DAYS = 2.0", "DRIFT_DAYS = 0.0")],
    "steady slope": [(CHANGES, "return sizing.is_ramp(", "return False and sizing.is_ramp(")],
    "vague moments": [(FITTING, "(slacks * unit).data", "(slacks * 0).data")],
    "cycles that add": [(FITTING, " and not _adds(folded)", "")],
    "seasonal gain": [("online/baseline/baseline.py", "(stands and 0.0 <", "(False and 0.0 <")],
    "wild runs": [("online/engine.py", "if observed.wild > 0.0 and", "if False and")],
    "floor under the band's scale": [
        ("online/baseline/baseline.py", "QUIET = 0.25", "QUIET = 1e-9")
    ],
    "small bursts": [("online/views/views.py", "LEAST_SEVERITY = 1.0", "LEAST_SEVERITY = 0.0")],
    "steps": [(SCAN, "                steps,\n", "")],
}
