"""Writers of the smallest valid files, for the formats that no library of ours writes."""

import json
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile


def noise(shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(1, np.iinfo(dtype).max, shape).astype(dtype)


def write_ome_set(images, name, companion=False, **storage):
    """`images` are ZYX. `name(image, z)` is the file of each plane, and every file describes the whole set."""
    files, body = {}, ""
    for number, image in enumerate(images):
        planes = ""
        for z, plane in enumerate(image):
            own = files.setdefault(file := name(number, z), [])
            planes += f'<TiffData FirstZ="{z}" IFD="{len(own)}"><UUID FileName="{file}">urn:{file}</UUID></TiffData>'
            own.append(plane)
        sizes = " ".join(f'Size{x}="{length}"' for x, length in zip("TCZYX", (1, 1, *image.shape), strict=True))
        body += (
            f'<Image ID="Image:{number}" Name="Well {number}"><Pixels DimensionOrder="XYZCT" Type="{image.dtype}" '
            f'{sizes} PhysicalSizeX="{number + 2}"><Channel Name="GFP"/>{planes}</Pixels></Image>'
        )
    start = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
    if companion:
        Path("set.companion.ome").write_text(f'{start} UUID="urn:set">{body}</OME>')
        body = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:set"/>'
    for file, planes in files.items():
        layout = {"metadata": None, "ome": False, "photometric": "minisblack", **storage}
        tifffile.imwrite(file, planes, description=f'{start} UUID="urn:{file}">{body}</OME>', **layout)


def _micro_manager_file(path, header, planes, metadata):
    """Returns where each plane's tags, pixels and metadata lie."""
    content, places = bytearray(b"II*\0" + struct.pack("<I", 8 + len(header)) + header), []
    for plane, own in zip(planes, metadata, strict=True):
        text, start = json.dumps(own).encode().ljust(200), len(content)
        pixels = start + 2 + 12 * 10 + 4
        tags = {256: plane.shape[1], 257: plane.shape[0], 258: 16, 259: 1, 262: 1, 273: pixels, 277: 1}
        tags |= {278: plane.shape[0], 279: plane.nbytes}
        content += struct.pack("<H", 10) + b"".join(struct.pack("<HHII", tag, 4, 1, x) for tag, x in tags.items())
        content += struct.pack("<HHII", 51123, 2, len(text), pixels + plane.nbytes)
        following = pixels + plane.nbytes + len(text)
        content += struct.pack("<I", following * (len(places) + 1 < len(planes))) + plane.tobytes() + text
        places.append((start, pixels, pixels + plane.nbytes, len(text)))
    Path(path).write_bytes(content)
    return places


def write_micro_manager_stack(path, planes, summary):
    """`planes` is keyed by (channel, slice, frame, position)."""
    text = json.dumps({"MicroManagerVersion": "2.0", **summary}).encode().ljust(1000)
    header = struct.pack("<8I", 54773648, 0, 483765892, 0, 99384722, 0, 2355492, len(text)) + text
    places = _micro_manager_file(path, header, planes.values(), [{"PixelSizeUm": 0.65}] * len(planes))
    rows = b"".join(struct.pack("<5I", *key, place[0]) for key, place in zip(planes, places, strict=True))
    content = bytearray(Path(path).read_bytes())
    content[12:16] = struct.pack("<I", len(content))
    Path(path).write_bytes(content + struct.pack("<II", 3453623, len(planes)) + rows)


def write_ndtiff(folder, axes, planes):
    Path(folder).mkdir()
    name, text = "a_NDTiffStack.tif", json.dumps({"PixelSize_um": 0.5}).encode().ljust(100)
    header = struct.pack("<5I", 483729, 3, 3, 2355492, len(text)) + text
    metadata = [{"ZPosition_um_Intended": 7 + 1.5 * each.get("z", 0)} for each in axes]
    places, index = _micro_manager_file(Path(folder, name), header, planes, metadata), b""
    for own, plane, (_, pixels, *about) in zip(axes, planes, places, strict=True):
        index += b"".join(struct.pack("<I", len(x)) + x.encode() for x in (json.dumps(own), name))
        index += struct.pack("<8I", pixels, *plane.shape[::-1], 1, 0, *about, 0)
    Path(folder, "NDTiff.index").write_bytes(index)


def write_lsm(path, stack, voxel):
    """`voxel` is (z, y, x) in metres. Each plane is followed by a thumbnail."""
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"] = 67127628, info.nbytes
    info["DimensionChannels"] = info["DimensionTime"] = 1
    for letter, length, size in zip("ZYX", stack.shape, voxel, strict=True):
        info[f"Dimension{letter}"], info[f"VoxelSize{letter}"] = length, size
    with tifffile.TiffWriter(path) as file:
        for plane in stack:
            file.write(plane, metadata=None, extratags=[(34412, 1, info.nbytes, info.tobytes(), True)])
            file.write(np.zeros((4, 4, 3), np.uint8), metadata=None, subfiletype=1)


def write_czi(path, tiles, compression=0, stamps=(), positions=""):
    """Each tile is (pixels, its start on each dimension, how many times it is reduced)."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    sizes = "".join(
        f'<Distance Id="{x}"><Value>{v}</Value></Distance>' for x, v in (("X", 2e-7), ("Y", 2e-7), ("Z", 1e-6))
    )
    xml = (
        f"<ImageDocument><Metadata><Scaling><Items>{sizes}</Items></Scaling><Information><Image><Dimensions><Channels>"
        '<Channel Name="DAPI"/><Channel Name="GFP"/></Channels>'
        f"<T><Positions>{positions}</Positions><StartTime>2016-02-12T09:43:02Z</StartTime></T>"
        "</Dimensions></Image></Information></Metadata></ImageDocument>"
    ).encode()
    content, entries = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml), b""
    for pixels, starts, reduction in tiles:
        stored = dict(zip("YX", pixels.shape, strict=False))
        kind = 3 if pixels.ndim == 3 else pixels.itemsize - 1
        names = ["X", "Y", *(name for name in starts if name not in "XY")]
        entry = struct.pack("<2siqiiB5xi", b"DV", kind, 544 + len(content), 0, compression, reduction > 1, len(names))
        for x in names:
            size = stored[x] * reduction if x in stored else 1
            entry += struct.pack("<4siifi", x.encode(), starts.get(x, 0), size, 0, stored.get(x, 1))
        data = (pixels[..., ::-1] if pixels.ndim == 3 else pixels).tobytes()
        if compression == 6:
            data = b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
        content += segment(b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0") + data)
        entries += entry
    attached = 0
    if stamps:
        entry = struct.pack("<2s10xqi16s8s80s", b"A1", 544 + len(content), 0, b"", b"CZTIMS", b"TimeStamps")
        data = struct.pack(f"<ii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
        content += segment(b"ZISRAWATTACH", struct.pack("<i12x", len(data)) + entry + bytes(112) + data)
        attached = 544 + len(content)
        content += segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    places = 544 + len(content), 544, 0, attached
    header = struct.pack("<iiii16s16siqqiq", 1, 0, 0, 0, b"", b"", 0, *places).ljust(512, b"\0")
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(tiles)) + entries)
    Path(path).write_bytes(segment(b"ZISRAWFILE", header) + content + directory)


def write_lif(path, images):
    """`images` holds, by name, the axes and the pixels. M is the tiles of a scan, and S colours."""
    elements, blocks = "", b""
    for name, (axes, pixels) in images.items():
        strides, sizes = (dict(zip(axes, each, strict=True)) for each in (pixels.strides, pixels.shape))
        kind = "S" if "S" in axes else "C"
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - at) * (kind == "S")}" '
            f'Resolution="{8 * pixels.itemsize}" NameOfMeasuredQuantity="" Min="0" Max="255" Unit="" '
            f'LUTName="{("Blue", "Green", "Red")[at]}" IsLUTInverted="0" BytesInc="{at * strides.get(kind, 0)}" '
            'BitInc="0"/>'
            for at in range(sizes.get(kind, 1))
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{number}" NumberOfElements="{sizes[x]}" Origin="0" '
            f'Length="{(sizes[x] - 1) * step}" Unit="m" BitInc="0" BytesInc="{strides[x]}"/>'
            for x, number, step in (("X", 1, 25e-8), ("Y", 2, 25e-8), ("Z", 3, -2e-6), ("M", 10, 1))
            if x in axes
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>'
            f'{dimensions}</Dimensions></ImageDescription></Image></Data><Memory Size="{pixels.nbytes}" '
            f'MemoryBlockID="{name}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 0, 0x2A, pixels.nbytes, 0x2A, len(name))
        blocks += name.encode("utf-16-le") + pixels.tobytes()
    xml = (
        f'<LMSDataContainerHeader Version="2"><Element Name="a"><Children>{elements}</Children></Element>'
        "</LMSDataContainerHeader>"
    )
    start = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    Path(path).write_bytes(start + xml.encode("utf-16-le") + blocks)


def _nikon_value(name, value):
    kind = {bool: 1, int: 2, float: 6, str: 8, dict: 11}[type(value)]
    start = struct.pack("<BB", kind, len(name) + 1) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(_nikon_value(*item) for item in value.items())
        return start + struct.pack("<IQ", len(value), len(start) + 12 + len(body)) + body + bytes(8 * len(value))
    return start + (f"{value}\0".encode("utf-16-le") if kind == 8 else struct.pack("<" + " ?i   d"[kind], value))


def write_nd2(path, pixels, frames=None, phases=(), recorded=()):
    """`pixels` is (time, position, Y, X, channel), of which only the first `frames` are stored.

    Each of the `phases` is a count and a period. That, and the times `recorded` for the frames, are in milliseconds.
    """
    times, positions, height, width, channels = pixels.shape
    stored = pixels.reshape(-1, height, width, channels)[:frames]
    attributes = {"uiWidth": width, "uiWidthBytes": 2 * width * channels, "uiHeight": height, "uiComp": channels}
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": len(stored), "eCompression": 2}
    attributes |= {"uiVirtualComponents": channels, "ePixelType": 1}
    points = {f"i{at:010}": {"dPosX": 0.0, "dPosY": 0.0, "dPosName": f"well {at}"} for at in range(positions)}
    inner = {"eType": 2, "uLoopPars": {"uiCount": positions, "Points": points}}
    timing = {"uiCount": times, "dStart": 0.0, "dPeriod": 3000.0, "dDuration": 0.0}
    timing |= dict.fromkeys(("dAvgPeriodDiff", "dMaxPeriodDiff", "dMinPeriodDiff"), 0.0)
    loops = {"eType": 1, "uLoopPars": timing, "ppNextLevelEx": {"i0000000000": inner}}
    if phases:
        periods = {f"i{at:010}": timing | {"uiCount": n, "dPeriod": ms} for at, (n, ms) in enumerate(phases)}
        valid = dict.fromkeys(periods, True)
        loops |= {"eType": 8, "uLoopPars": {"uiCount": times, "pPeriod": periods, "pPeriodValid": valid}}
    planes = {f"a{at}": {"uiCompCount": 1, "sDescription": f"dye {at}", "uiColor": 255} for at in range(channels)}
    planes = {key: plane | {"pFluorescentProbe": {"m_sName": "dye"}} for key, plane in planes.items()}
    picture = {"dCalibration": 0.3, "dAspect": 1.0, "bCalibrated": True}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": planes, "sSampleSetting": {"a0": {"x": 0}}}
    chunks = {
        b"ND2 FILE SIGNATURE CHUNK NAME01!": b"Ver3.0".ljust(64, b"\0"),
        b"ImageAttributesLV!": _nikon_value("SLxImageAttributes", attributes),
        b"ImageMetadataLV!": _nikon_value("SLxExperiment", loops),
        b"ImageMetadataSeqLV|0!": _nikon_value("SLxPictureMetadata", picture),
    }
    if recorded:
        chunks[b"CustomData|AcqTimesCache!"] = np.repeat(np.array(recorded, float), positions).tobytes()
    chunks |= {b"ImageDataSeq|%d!" % at: bytes(8) + frame.tobytes() for at, frame in enumerate(stored)}

    def chunk(name, data):
        room = 4072 if name.startswith(b"ImageData") else len(name)
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    content, listing = b"", b""
    for name, data in chunks.items():
        listing += name + struct.pack("<QQ", len(content), len(data))
        content += chunk(name, data)
    listing += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    Path(path).write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing))


def write_imaris(path, pixels):
    """`pixels` is TCZYX, and is stored padded, with voxels of 2 x 0.5 x 0.5 µm."""
    import h5py

    def describe(group, **values):
        group.attrs.update({key: np.frombuffer(str(value).encode(), "S1") for key, value in values.items()})

    with h5py.File(path, "w") as file:
        for level, data in enumerate((pixels, pixels[..., ::2, ::2])):
            for t, c in np.ndindex(pixels.shape[:2]):
                group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
                group.create_dataset("Data", data=np.pad(data[t, c], (0, 3)), compression="gzip")
                describe(group, **{f"ImageSize{x}": n for x, n in zip("ZYX", data.shape[2:], strict=True)})
        ends = {
            f"ExtMax{at}": 5 + n * step
            for at, (n, step) in enumerate(zip(pixels.shape[::-1], (0.5, 0.5, 2), strict=False))
        }
        describe(file.create_group("DataSetInfo/Image"), ExtMin0=5, ExtMin1=5, ExtMin2=5, Unit="um", **ends)
        for c in range(pixels.shape[1]):
            describe(file.create_group(f"DataSetInfo/Channel {c}"), Name=f"dye {c}")


def write_dicom(path, pixels, series="1.2.3", **tags):
    """One slice, or several frames. Further tags go by their keywords."""
    import pydicom

    file = pydicom.Dataset()
    file.SOPClassUID, file.SeriesInstanceUID = pydicom.uid.CTImageStorage, series
    file.set_pixel_data(pixels, "MONOCHROME2", 16)
    file.update(tags)
    file.save_as(path, enforce_file_format=True)
