"""What adaptive steps and the built-in checks add to the two passes, for MHD at 128x64x231.

python benchmarks/overhead.py
"""

from timing import mhd

SETTLING_STEPS, STEPS = 25, 200

if __name__ == "__main__":
    for scheme in "rk2", "imex3":
        sim = mhd(scheme=scheme, dt=None)
        sim.run(steps=SETTLING_STEPS, progress=False)
        sim.run(steps=STEPS, progress=False)
        profile = sim.profile()
        passes = profile["lines"] + profile["planes"]
        print(f"{scheme}: all else adds {sum(profile.values()) / passes - 1:.1%} to the passes\n{profile}")
