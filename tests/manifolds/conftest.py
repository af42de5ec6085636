import pytest
from orbits.europa import EUROPA
from truth import REFERENCE

import jaxfli as jf


@pytest.fixture(scope="session")
def paper():
    """The paper's system, and the keywords for a connection from L1 to L2."""
    system = jf.CR3BP(REFERENCE["cr3bp"]["mu"], REFERENCE["cr3bp"]["jacobi"])
    return system, {"from_": jf.lyapunov_orbit(system, "L1"), "to": jf.lyapunov_orbit(system, "L2")}


@pytest.fixture(scope="session")
def saddle():
    """The keywords for a homoclinic orbit of the standard map at k = 1."""
    orbit = jf.periodic_orbit(jf.StandardMap(1), [0, 0])
    return {"from_": orbit, "to": orbit}


@pytest.fixture(scope="session")
def europa():
    """Jupiter-Europa, and the keywords for a connection from its 3:4 orbit to the 5:6."""
    system = jf.CR3BP(EUROPA["mu"], EUROPA["jacobi"])
    first, second = (
        jf.periodic_orbit(system, {"x": one["x"], "y": 0, "vx": 0}, one["period"], hold="y")
        for one in EUROPA["orbits"].values()
    )
    return system, {"from_": first, "to": second}
