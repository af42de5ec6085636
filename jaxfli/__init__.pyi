# The public interface. Type checkers and editors read it, and so does `__init__.py`.

from jaxfli.continuation.events import Event as Event
from jaxfli.continuation.family import Family as Family
from jaxfli.continuation.family import family as family
from jaxfli.continuation.follow import ConnectionFamily as ConnectionFamily
from jaxfli.continuation.follow import follow as follow
from jaxfli.engines.traceable import fli as fli
from jaxfli.engines.traceable import indicator as indicator
from jaxfli.engines.traceable import trajectory as trajectory
from jaxfli.errors import ComputationError as ComputationError
from jaxfli.errors import InputError as InputError
from jaxfli.explorer.launch import Explorer as Explorer
from jaxfli.explorer.launch import explore as explore
from jaxfli.indicators.window import Window as Window
from jaxfli.manifolds.ascent import scale_by_ridges as scale_by_ridges
from jaxfli.manifolds.connection import Connection as Connection
from jaxfli.manifolds.growing.manifold import Manifolds as Manifolds
from jaxfli.manifolds.growing.manifold import manifold as manifold
from jaxfli.manifolds.refinement import refine as refine
from jaxfli.manifolds.ridge_curves import Ridges as Ridges
from jaxfli.manifolds.ridge_curves import ridges as ridges
from jaxfli.manifolds.search import Connections as Connections
from jaxfli.manifolds.search import connections as connections
from jaxfli.missions.ephemeris import ephemeris as ephemeris
from jaxfli.orbits.lyapunov import lyapunov_orbit as lyapunov_orbit
from jaxfli.orbits.named import named_orbit as named_orbit
from jaxfli.orbits.neck import Neck as Neck
from jaxfli.orbits.neck import neck as neck
from jaxfli.orbits.periodic_orbit import PeriodicOrbit as PeriodicOrbit
from jaxfli.orbits.shooting import periodic_orbit as periodic_orbit
from jaxfli.plotting.scan import plot as plot
from jaxfli.scanning.doctor import doctor as doctor
from jaxfli.scanning.grid import Axis as Axis
from jaxfli.scanning.grid import Points as Points
from jaxfli.scanning.history import history as history
from jaxfli.scanning.scan import scan as scan
from jaxfli.scanning.section import poincare_section as poincare_section
from jaxfli.solver import Solver as Solver
from jaxfli.status import Status as Status
from jaxfli.systems.gridded import GriddedFlow as GriddedFlow
from jaxfli.systems.hamiltonian import Hamiltonian as Hamiltonian
from jaxfli.systems.tracing import exact as exact
from jaxfli.systems.user import Flow as Flow
from jaxfli.systems.user import Map as Map

# isort: split
# begin generated: exports
from jaxfli.indicators.escape_time import EscapeTime as EscapeTime
from jaxfli.indicators.fli import FLI as FLI
from jaxfli.indicators.ftle import FTLE as FTLE
from jaxfli.indicators.gali import GALI as GALI
from jaxfli.indicators.lagrangian_descriptor import LagrangianDescriptor as LagrangianDescriptor
from jaxfli.indicators.lyapunov import Lyapunov as Lyapunov
from jaxfli.indicators.megno import MEGNO as MEGNO
from jaxfli.indicators.ofli import OFLI as OFLI
from jaxfli.indicators.portrait import Portrait as Portrait
from jaxfli.indicators.sali import SALI as SALI
from jaxfli.systems.arnold_web import ArnoldWeb as ArnoldWeb
from jaxfli.systems.double_gyre import DoubleGyre as DoubleGyre
from jaxfli.systems.forced_pendulum import ForcedPendulum as ForcedPendulum
from jaxfli.systems.froeschle import FroeschleMap as FroeschleMap
from jaxfli.systems.henon import Henon as Henon
from jaxfli.systems.henon_heiles import HenonHeiles as HenonHeiles
from jaxfli.systems.logistic import LogisticMap as LogisticMap
from jaxfli.systems.lorenz import Lorenz as Lorenz
from jaxfli.systems.model_map import ModelMap as ModelMap
from jaxfli.systems.standard_map import StandardMap as StandardMap
from jaxfli.systems.threebody.bicircular import Bicircular as Bicircular
from jaxfli.systems.threebody.circular import CR3BP as CR3BP
from jaxfli.systems.threebody.elliptic import ER3BP as ER3BP

# end generated

__version__: str
