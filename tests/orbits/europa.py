"""Jupiter-Europa's 3:4 and 5:6 resonant orbits and their connections, on y = 0 with vy > 0.

The orbits and the three points are Kumar, Anderson & de la Llave's, and those points are up to 2e-5
from true ones. The long numbers are from heyoka in 113-bit arithmetic.
"""

EUROPA = {
    "mu": "2.5266448850435028e-5",
    "jacobi": "3.0024",
    "orbits": {
        "3:4": {
            "x": -1.3919297133514709,
            "period": 25.338526603066844,
            "multiplier": 88.1750940133,
        },
        "5:6": {
            "x": -1.2312409075443542,
            "period": 38.328135168076892,
            "multiplier": 795.8836643115,
        },
    },
    "published": [
        (-1.2265598, -0.060806259),
        (-1.2230160, -0.063340619),
        (-1.1110838, -0.10187786),
    ],
    "first": {"x": "-1.2265589606586", "vx": "-0.060807546286514"},
}
