"""Ordinary ways in which a campaign's model is wrong. Each changes the bench, and tells the solver nothing."""


def a_sensor(rng, tables):
    return str(rng.choice([channel["input"] for channel in tables["rig"]["channels"][1:]]))


def sensor_mass(rng, tables):
    if "mass" in tables["specimen"]:  # an oscillator: the stated mass leaves the sensor out
        tables["simulation"]["sensor_mass"] = "30 g"
    else:
        tables["simulation"]["sensor_mass"] = f"{rng.uniform(2, 8):.2f} g"


def sensor_gain(rng, tables):
    tables["simulation"]["sensors"] = {a_sensor(rng, tables): {"gain": float(rng.choice([0.95, 1.05]))}}


def force_gain(rng, tables):
    tables["simulation"]["sensors"] = {tables["rig"]["channels"][0]["input"]: {"gain": float(rng.choice([0.95, 1.05]))}}


def upside_down(rng, tables):
    tables["simulation"]["sensors"] = {a_sensor(rng, tables): {"reversed": True}}


def mistyped_position(rng, tables):
    node = str(rng.choice(list(tables["specimen"]["points"])[1:-1]))
    stated = float(tables["specimen"]["points"][node].split()[0])
    tables["simulation"]["points"] = {node: f"{stated + rng.choice([-1, 1]) * rng.uniform(0.009, 0.027):.4f} m"}


def soft_clamp(rng, tables):
    tables["simulation"]["left_rotational_stiffness"] = f"{rng.uniform(40, 150):.1f} kN*m/rad"


def shear(rng, tables):
    tables["simulation"]["theory"] = "timoshenko"


def end_dampers(rng, tables):
    tables["simulation"] |= {f"{end}_damping": f"{rng.uniform(20, 100):.1f} N*s/m" for end in ("left", "right")}


def air_damping(rng, tables):
    tables["simulation"]["air_damping"] = f"{rng.uniform(1, 4):.2f} N*s/m^2"


def law_left_out(rng, tables):
    del tables["identify"]["chain"]["terms"]["drag"]


def friction_left_out(rng, tables):
    tables["simulation"]["terms"]["friction"] = {
        "law": "coulomb",
        "at": [2],
        "value": f"{rng.uniform(0.05, 0.2):.3f} N",
    }


_SENSORS = (sensor_mass, sensor_gain, force_gain, upside_down)
MISTAKES = {
    "boundary": (*_SENSORS, mistyped_position, shear, end_dampers),
    "energy": (*_SENSORS, law_left_out, friction_left_out),
    "profile": (*_SENSORS, mistyped_position, soft_clamp, shear, air_damping),
    "time-varying": _SENSORS,
    "fractional": (*_SENSORS, mistyped_position, shear, air_damping),
}
