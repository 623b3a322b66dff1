"""A crane's duty record."""

from fastapi import APIRouter

from strainwatch.api.context import Name, Service
from strainwatch.assessment.duty import duty_of
from strainwatch.assessment.duty_record import Duty
from strainwatch.times import now_us

router = APIRouter(tags=["assessment"])


@router.get("/structures/{structure}/duty")
def get_duty(service: Service, structure: Name) -> Duty:
    """Return a crane's lifts, overloads, used design working period and yearly logbook.

    The formulas have not been checked against ISO 12482 and FEM 9.755 themselves.
    """
    with service.database.read() as connection:
        return duty_of(connection, structure, now_us())
