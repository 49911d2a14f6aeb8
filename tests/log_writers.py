"""Small writers of the formats that no installed library writes, and of ROS bags."""

import struct

import h5py
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

EPOCH = 1_700_000_000 * 10**9


def write_ulog(path, topics):
    """`topics` maps (name, instance) to times in microseconds and rows of two values."""

    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    content = b"ULog\x01\x12\x35\x01" + bytes(8) + message("B", bytes(40))
    for name in dict.fromkeys(name for name, _ in topics):
        content += message("F", f"{name}:uint64_t timestamp;double[2] xy;".encode())
    for number, ((name, instance), (times, rows)) in enumerate(topics.items()):
        content += message("A", struct.pack("<BH", instance, number) + name.encode())
        for time, row in zip(times, rows, strict=True):
            content += message("D", struct.pack("<HQ2d", number, time, *row))
    path.write_bytes(content)
    return path


def write_mat73(path, variables):
    """A dict is a struct, a list of dicts an array of structs, and a string the class of an object."""

    def put(group, name, value):
        if isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.ones((1, 6), np.uint32)), value
            node.attrs["MATLAB_object_decode"] = 3
        elif isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                put(node, field, item)
        elif isinstance(value, list):
            node, kind, store = group.create_group(name), "struct", group.file.require_group("#refs#")
            for field in value[0]:
                references = [[put(store, str(len(store)), item[field]).ref] for item in value]
                node.create_dataset(field, data=references, dtype=h5py.ref_dtype)
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(np.transpose(value))), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def mat5_object(name, kind):
    """The bytes that MATLAB appends to a version 5 file for an object."""

    def element(code, payload):
        return struct.pack("<II", code, len(payload)) + payload + bytes(-len(payload) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = matrix(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    return matrix(17, *(element(1, text.encode()) for text in (name, "MCOS", kind)), handle)


def write_bag(path, storage, joints, levels=()):
    """`joints` holds (nanoseconds, {joint: position}), received late; `levels` holds (nanoseconds, value)."""
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)
    types, messages = store.types, []
    for k, (time, positions) in enumerate(joints):
        stamp = types["builtin_interfaces/msg/Time"](*divmod(EPOCH + int(time), 10**9))
        header = types["std_msgs/msg/Header"](**({"seq": k} if ros1 else {}), stamp=stamp, frame_id="")
        values = np.array(list(positions.values()))
        message = types["sensor_msgs/msg/JointState"](header, list(positions), values, values[:0], values[:0])
        messages.append((int(time) + k % 3 * 10**6, "/joints", message))
    messages += [(int(time), "/level", types["std_msgs/msg/Float64"](x)) for time, x in levels]
    if ros1:
        writer = rosbag1.Writer(path)
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
    with writer:
        kinds = {topic: message.__msgtype__ for _, topic, message in messages}
        connections = {topic: writer.add_connection(topic, k, typestore=store) for topic, k in kinds.items()}
        for time, topic, message in sorted(messages, key=lambda item: item[0]):
            writer.write(connections[topic], EPOCH + time, serialize(message, kinds[topic]))
    return path
