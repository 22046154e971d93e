"""A folder with one unit of each kind, in which every window is paid."""

from datetime import UTC, datetime, timedelta

from asdp.tools.reserve_files.folder import read_folder
from asdp.tools.reserve_files.statement import COLUMNS, to_cells

START = datetime(2026, 6, 20, 10, tzinfo=UTC)


def at(minutes=0, seconds=0):
    return f"{START + timedelta(minutes=minutes, seconds=seconds):%Y-%m-%dT%H:%M:%SZ}"


def lines(header, rows):
    return "".join(f"{line}\n" for line in (header, *rows))


def readings(unit, level):
    """FLEX is instructed to 10 MW above its baseline, from 10:05 to 10:20."""
    for tick in range(240):
        yield f"{unit},{at(seconds=15 * tick)},{level + 10 * (unit == 'FLEX' and 20 <= tick < 80)}.125"


LEVELS = "dataset,nationalGridBmUnit,timeFrom,levelFrom,timeTo,levelTo"
FILES = {
    "awards.csv": lines(
        "auctionUnit,auctionProduct,executedQuantity,clearingPrice,deliveryStart,deliveryEnd",
        [f"FLEX,PSR,10,7.5,{at()},{at(30)}", f"BATT,NSR,20,3,{at()},{at(30)}"],
    ),
    "declarations.csv": lines(
        "Unit ID,Time From,Time To,Availability Power,Utilisation Price,Service ID",
        [f"FLEX,{at()},{at(30)},10,100,PSR"],
    ),
    "baselines.csv": lines("Unit ID,Time From,Level From,Time To,Level To", [f"FLEX,{at()},2,{at(60)},2"]),
    "instructions.csv": lines(
        "Instruction ID,Sequence,Unit ID,Service ID,Instruction Point Type,Point Datetime,Target MW,Instruction Status",
        [
            f"7,1,FLEX,PSR,START,{at(5)},0,ACCEPTED",
            f"7,2,FLEX,PSR,VP,{at(5)},10,",
            f"7,3,FLEX,PSR,STOP,{at(20)},10,ACCEPTED",
            f"7,4,FLEX,PSR,VP,{at(20)},0,",
        ],
    ),
    "parameters.csv": lines(
        "unit,product,capacity_mw,response_s,full_delivery_s,cease_s,min_activation_min,recovery_min",
        ["FLEX,PSR,10,120,60,60,5,30"],
    ),
    "pn.csv": lines(LEVELS, [f"PN,BATT,{at()},0,{at(60)},0"]),
    "limits.csv": lines(
        f"{LEVELS},notificationTime,notificationSequence",
        [f"MELS,BATT,{at()},50,{at(60)},50,{at(-90)},1", f"MILS,BATT,{at()},-50,{at(60)},-50,{at(-90)},2"],
    ),
    "bod.csv": lines(f"{LEVELS},pairId", [f"BOD,BATT,{at()},-50,{at(60)},-50,-1"]),
    "boalf.csv": lines(f"{LEVELS},acceptanceNumber,acceptanceTime", []),
    "dynamic.csv": lines(
        "dataset,nationalGridBmUnit,time,value",
        [f"{name},BATT,{at(-600)},0" for name in ("SEL", "SIL", "NDZ", "NTO", "NTB", "MZT")]
        + [f"{name},BATT,{at(-600)},10" for name in ("MNZT", "RURE", "RURI", "RDRE", "RDRI")],
    ),
    "metering.csv": lines("unit,time,mw", [*readings("FLEX", 2), *readings("BATT", 0)]),
}


class Example:
    def __init__(self, folder):
        self.folder = folder
        for name, text in FILES.items():
            self.write(name, text)

    def write(self, name, content):
        (self.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())

    def append(self, name, *rows):
        self.write(name, (self.folder / name).read_text() + "".join(f"{row}\n" for row in rows))

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def remove(self, name):
        (self.folder / name).unlink()

    def rows(self):
        with read_folder(self.folder) as folder:
            self.warnings = [warning.replace(f"{self.folder}/", "") for warning in folder.warnings]
            return [dict(zip(COLUMNS, to_cells(row), strict=True)) for unit in folder.judge() for row in unit.rows]

    def row(self, unit):
        [row] = (row for row in self.rows() if row["unit"] == unit)
        return row
