"""The fleets. Lives are shorter than real ones, to keep each log under 200,000 rows."""

from benchmarks.lives.ageing import Ageing, knee, linear, square_root
from benchmarks.lives.fleet import Fleet, between, fixed
from benchmarks.lives.loads import pulsed, random_walk, steady
from benchmarks.lives.makes import A123, ENERTECH, KIM, KOKAM, LG_M50, MARQUIS, MOHTAT, RAMADASS
from benchmarks.lives.recorder import Sensors

_SLOW = Sensors(period_s=60)
_POOR = Sensors(offset_c_rate=0.012, gain_error=0.02, offset_v=0.015, step_v=0.01, dies_at_cut=True)
# An old 2 Ah 18650: about 0.15 Ω new, and 0.25 Ω at the end of its life.
_RESISTIVE = Ageing(linear, 50, series_ohm_ah=0.24, series_growth=0.8, kinetics_growth=1.2)
# Diffusion slows so much that a worn cell's curve loses its knee.
_SLUGGISH = Ageing(knee, 50, series_ohm_ah=0.08, kinetics_growth=8, negative_share=0.2, positive_share=0.8)
_SHORT = Ageing(linear, 25)

FLEETS = (
    Fleet("steady", LG_M50, Ageing(knee, 130), sensors=_SLOW),
    Fleet("resistive", KIM, _RESISTIVE, cut_v=2.7, sensors=Sensors(period_s=20)),
    Fleet("loads", ENERTECH, Ageing(square_root, 35), steady(0.5, 1, 1.5, 2, 3)),
    Fleet("cold", LG_M50, Ageing(linear, 40, series_ohm_ah=0.12), ambient_c=fixed(4), cut_v=3.0),
    Fleet(
        "fast", A123, Ageing(knee, 120, 0.01), steady(4), 4, fixed(30), charge_c_rate=4, sensors=Sensors(10)
    ),
    Fleet("partial", LG_M50, _SHORT, steady(0.4, 0.7, 1), 0.7, cut_v=2.8, partial_share=0.75),
    Fleet("adc", MARQUIS, Ageing(linear, 40), steady(0.5), 0.5, cut_v=3.2, sensors=_POOR),
    Fleet("seasons", ENERTECH, Ageing(knee, 45, 0.08), ambient_c=between(2, 40), cut_v=3.2),
    Fleet("hot", KIM, Ageing(square_root, 40, 0.1), steady(2), 2, fixed(43), 2.5, sensors=Sensors(15)),
    Fleet("charges", ENERTECH, Ageing(linear, 40), logs="charges", partial_share=0.3),
    Fleet("random", KIM, Ageing(linear, 25, 0.1), random_walk(0.2, 2.5, 180), sensors=Sensors(10), lives=2),
    Fleet("uncharged", MARQUIS, Ageing(knee, 50), logs="discharges", sensors=Sensors(5, has_probe=False)),
    Fleet("pulsed", LG_M50, Ageing(linear, 15), pulsed(0.5, 1.6, 90, 30), 0.8, sensors=Sensors(3), lives=2),
    Fleet("partial", A123, _SHORT, steady(0.5, 1, 2), cut_v=2.5, partial_share=0.6, sensors=_POOR),
    Fleet("cold-resistive", KIM, _RESISTIVE, steady(0.5, 1, 2), ambient_c=fixed(4), cut_v=2.5, lives=2),
    Fleet("sluggish", ENERTECH, _SLUGGISH),
    Fleet("steady", KOKAM, Ageing(square_root, 80), sensors=Sensors(60, has_probe=False)),
    Fleet("resistive", RAMADASS, _RESISTIVE, cut_v=2.7, sensors=Sensors(period_s=20)),
    Fleet("loads", MOHTAT, Ageing(knee, 45, 0.06), steady(0.5, 1, 2, 3)),
    Fleet("cold", KOKAM, Ageing(linear, 40, 0.1), ambient_c=fixed(4), cut_v=3.0),
    Fleet("hot", MOHTAT, Ageing(knee, 100), steady(2), 2, fixed(43), sensors=_SLOW),
    Fleet("seasons", RAMADASS, Ageing(linear, 40, 0.1), steady(0.5, 1), ambient_c=between(2, 40), cut_v=3.2),
    Fleet("partial-adc", MOHTAT, _SHORT, steady(0.5, 1, 1.5), cut_v=3.0, partial_share=0.7, sensors=_POOR),
    Fleet("sluggish", RAMADASS, _SLUGGISH),
    Fleet("charges", KOKAM, Ageing(knee, 40), logs="charges"),
    Fleet(
        "random", RAMADASS, _SHORT, random_walk(0.2, 2.5, 180), logs="discharges", sensors=Sensors(5), lives=2
    ),
    Fleet(
        "pulsed",
        KOKAM,
        Ageing(linear, 12),
        pulsed(1, 3, 60, 20),
        logs="discharges",
        sensors=Sensors(1),
        lives=2,
    ),
)
