"""Time one rk2 MHD step at 128x64x231 against the yardstick Y.

python benchmarks/step.py
"""

from timing import medians, mhd, yardstick

STEPS = 4

if __name__ == "__main__":
    sim = mhd()
    print(str(sim.plan).splitlines()[0])
    seconds = medians({"Y": yardstick(), "steps": lambda: sim.run(steps=STEPS, progress=False)}, rounds=11)
    print(f"Y = {1e3 * seconds['Y']:.1f} ms; a step on one thread = {seconds['steps'] / STEPS / seconds['Y']:.1f} Y")
