from .walls.base import Wall as Wall
from .walls.catalogue import named_wall as named_wall
from .walls.custom import Custom as Custom
from .walls.kink import Kink as Kink
from .walls.singlet import Singlet as Singlet
from .walls.spiral import Spiral as Spiral
