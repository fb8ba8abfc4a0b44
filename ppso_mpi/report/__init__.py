"""Pictures of runs, and the report's page. The only importer of matplotlib, which it uses with no display."""

from ppso_mpi.errors import import_extra

import_extra("matplotlib", "plot")
