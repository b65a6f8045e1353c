"""What ParaView's own Python runs in test_paraview.py: pvpython paraview_reader.py READER FOLDER.

For each XDMF file under the folder it saves the points and values of every array at every time, as JSON.
"""

import json
import sys
from pathlib import Path

from paraview import simple
from vtkmodules.util.numpy_support import vtk_to_numpy


def blocks(data):
    if data.IsA("vtkMultiBlockDataSet"):
        return [leaf for index in range(data.GetNumberOfBlocks()) for leaf in blocks(data.GetBlock(index))]
    if data.IsA("vtkMultiPieceDataSet"):
        return [data.GetPiece(index) for index in range(data.GetNumberOfPieces())]
    return [data]


def arrays(reader, time):
    reader.UpdatePipeline(time)
    found = {}
    for block in blocks(reader.GetClientSideObject().GetOutputDataObject(0)):
        points, data = [block.GetPoint(index) for index in range(block.GetNumberOfPoints())], block.GetPointData()
        for array in map(data.GetArray, range(data.GetNumberOfArrays())):
            found[array.GetName()] = {"points": points, "values": vtk_to_numpy(array).tolist()}
    return found


if __name__ == "__main__":
    kind, folder = sys.argv[1:]
    for path in Path(folder).rglob("*.xdmf"):
        option = "FileNames" if kind == "XDMFReader" else "FileName"
        reader = getattr(simple, kind)(**{option: [str(path)]})
        reader.UpdatePipelineInformation()
        records = [[time, arrays(reader, time)] for time in reader.TimestepValues]
        path.with_suffix(f".{kind}").write_text(json.dumps(records))
