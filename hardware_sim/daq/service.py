"""NI's gRPC device protocol, in front of the driver. The only module that touches nidaqmx's private stubs."""

import logging
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import grpc
import numpy as np
from nidaqmx import SessionInitializationBehavior
from nidaqmx._stubs import nidaqmx_pb2
from nidaqmx.constants import FillMode, TaskMode

from hardware_sim.daq.attributes import get_attribute, set_attribute
from hardware_sim.daq.driver import Driver
from hardware_sim.daq.errors import Code, DriverError, bad_value
from hardware_sim.daq.tasks import CLOCKED, DIGITAL_EDGE, NO_TRIGGER, Task

_SERVICE = nidaqmx_pb2.DESCRIPTOR.services_by_name["NiDAQmx"]
_ATTRIBUTE = r"(Get|Set|Reset)(SystemInfo|Device|PhysicalChan|Task|Chan|Timing|Trig|Read|Write|Buffer)Attribute(?!Ex).*"
_UNLISTED = {0x31E8: "default_number_of_samples_to_read"}
_INTERLEAVED = FillMode.GROUP_BY_SCAN_NUMBER.value

Reply = dict[str, Any] | bytes | None
Call = Callable[[Driver, Any], Reply]


class Service(grpc.GenericRpcHandler):
    """Any call that it does not know is answered with UNIMPLEMENTED."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def service(self, details: Any) -> Any:
        service, _, name = details.method.lstrip("/").partition("/")
        call = _call(name) if service == _SERVICE.full_name else None
        if call is None:
            return None
        method = _SERVICE.methods_by_name[name]
        request, response = (getattr(nidaqmx_pb2, kind.name) for kind in (method.input_type, method.output_type))
        acts = not name.startswith(("Get", "Is"))
        return grpc.unary_unary_rpc_method_handler(partial(self._answer, call, response, acts), request.FromString)

    def _answer(self, call: Call, response: Any, acts: bool, request: Any, context: Any) -> bytes:
        time = self._driver.time
        try:
            with time.lock:
                time.catch_up()
                reply = call(self._driver, request)
                if acts:
                    time.progress()
            return reply if isinstance(reply, bytes) else bytes(response(**reply or {}).SerializeToString())
        except DriverError as error:
            counts = {
                "error": error.code.value,
                "samps-per-chan-read": error.read,
                "samps-per-chan-written": error.written,
            }
            context.set_trailing_metadata([(f"ni-{key}", str(n)) for key, n in counts.items() if n is not None])
            status, message = grpc.StatusCode.UNKNOWN, str(error)
        except Exception as error:
            logging.getLogger(__name__).debug("The simulator failed", exc_info=True)
            status, message = grpc.StatusCode.INTERNAL, f"the simulator raised {type(error).__name__}: {error}"
        context.abort(status, message)
        return b""


@cache
def _call(name: str) -> Call | None:
    if name not in _SERVICE.methods_by_name:
        return None
    if match := re.fullmatch(_ATTRIBUTE, name):
        method = _SERVICE.methods_by_name[name]
        known = method.input_type.fields_by_name["attribute"].enum_type.values
        names = _UNLISTED | {value.number: value.name.partition("_ATTRIBUTE_")[2].lower() for value in known}
        raw = "value_raw" in method.output_type.fields_by_name or "value_raw" in method.input_type.fields_by_name
        return partial(_attribute, match[1], match[2].lower(), names, "value_raw" if raw else "value")
    return _CALLS.get(name)


def _attribute(verb: str, family: str, names: dict[int, str], field: str, driver: Driver, request: Any) -> Reply:
    given = _fields(request)
    name = names.get(given["attribute"], hex(given["attribute"]))
    if verb == "Get":
        return {field: get_attribute(driver, family, name, request)}
    set_attribute(driver, family, name, request, given.get("value"))
    return None


def _fields(request: Any) -> dict[str, Any]:
    """A request's fields. An enumeration may come by its own field or as a raw number."""
    given = {field.name: getattr(request, field.name) for field in request.DESCRIPTOR.fields}
    return {name: given.get(f"{name}_raw") or value for name, value in given.items()}


def _task(driver: Driver, request: Any) -> Task:
    return driver.task(request.task.name)


def _create_task(driver: Driver, request: Any) -> Reply:
    name, behaviour = request.session_name, request.initialization_behavior
    attaches = behaviour == SessionInitializationBehavior.ATTACH_TO_SERVER_SESSION or (
        behaviour == SessionInitializationBehavior.AUTO and name in driver.rig.tasks
    )
    task = driver.task(name) if attaches else driver.create_task(name)
    return {"task": {"name": task.name}, "new_session_initialized": not attaches}


def _add(quantity: str | None) -> Call:
    return lambda driver, request: driver.add_channels(_task(driver, request), quantity, _fields(request))


def _control(action: TaskMode | None = None) -> Call:
    return lambda driver, request: driver.control(
        _task(driver, request), action or TaskMode(_fields(request)["action"])
    )


def _configure(family: str, fixed: dict[str, Any], **fields: str) -> Call:
    """A call that sets several properties at once, from the request's `fields`."""

    def call(driver: Driver, request: Any) -> None:
        given = _fields(request)
        for name, value in (fixed | {name: given[field] for name, field in fields.items()}).items():
            set_attribute(driver, family, name, request, value)

    return call


def _read(driver: Driver, request: Any) -> bytes:
    """The reply is packed by hand: protobuf would take each sample as a Python float."""
    task, count = _task(driver, request), request.num_samps_per_chan
    count = driver.samples_to_read(task) if count < 0 else count
    if count * len(task.channels) > request.array_size_in_samps:
        raise DriverError(Code.READ_ARRAY_TOO_SMALL, "The array is too small for the samples asked for.", read=0)
    values = driver.read(task, count, request.timeout)
    came = values.shape[1]
    if came < count:
        values = np.pad(values, ((0, 0), (0, count - came)))
    data = np.ascontiguousarray(values.T if _fields(request)["fill_mode"] == _INTERLEAVED else values, dtype="<f8")
    rest = nidaqmx_pb2.ReadAnalogF64Response(status=Code.READ_TIMEOUT * (came < count), samps_per_chan_read=came)
    tag = rest.DESCRIPTOR.fields_by_name["read_array"].number << 3 | 2
    return b"".join([rest.SerializeToString(), _varint(tag), _varint(data.nbytes), data.data])


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _read_scalar(driver: Driver, request: Any) -> Reply:
    values = driver.read(_task(driver, request), 1, request.timeout)
    if not values.size:
        raise DriverError(Code.READ_TIMEOUT, "No sample came within the timeout.", read=0)
    return {"value": values[0, 0]}


def _write(driver: Driver, request: Any) -> Reply:
    task, given = _task(driver, request), _fields(request)
    flat, count = np.array(given.get("write_array", [given.get("value")])), given.get("num_samps_per_chan", 1)
    if task.direction != "ao":
        raise DriverError(Code.NO_OUTPUTS, "The task has no outputs to write.", written=0)
    if count < 1:
        raise bad_value("The number of samples to write", count, "1 or more")
    if flat.size != count * len(task.channels):
        raise DriverError(Code.CHANNEL_COUNT, f"The task has {len(task.channels)} channels.", written=0)
    values = flat.reshape(count, -1).T if given.get("data_layout") == _INTERLEAVED else flat.reshape(-1, count)
    driver.write(task, values, auto_start=request.auto_start, timeout=request.timeout)
    return {"samps_per_chan_written": count} if "write_array" in given else None


def _scan_teds(driver: Driver, request: Any) -> None:
    if driver.teds(driver.terminal(request.physical_channel)[2]) is None:
        raise DriverError(Code.NO_TEDS, f"No TEDS sensor was detected on {request.physical_channel}.")


def _self_test(driver: Driver, request: Any) -> None:
    driver.device(request.device_name)


_CALLS: dict[str, Call] = {
    "CreateTask": _create_task,
    "ClearTask": lambda driver, request: driver.clear_task(_task(driver, request)),
    "StartTask": _control(TaskMode.TASK_START),
    "StopTask": _control(TaskMode.TASK_STOP),
    "TaskControl": _control(),
    "IsTaskDone": lambda driver, request: {"is_task_done": get_attribute(driver, "task", "complete", request)},
    "WaitUntilTaskDone": lambda driver, request: driver.wait_until_done(_task(driver, request), request.time_to_wait),
    "CreateAIVoltageChan": _add("voltage"),
    "CreateAIAccelChan": _add("acceleration"),
    "CreateAIForceIEPEChan": _add("force"),
    "CreateAIVelocityIEPEChan": _add("velocity"),
    "ConfigureTEDS": _scan_teds,
    "CreateTEDSAIAccelChan": _add("acceleration"),
    "CreateTEDSAIForceIEPEChan": _add("force"),
    "CreateAOVoltageChan": _add(None),
    "CfgSampClkTiming": _configure(
        "timing",
        {"samp_timing_type": CLOCKED},
        samp_clk_rate="rate",
        samp_clk_src="source",
        samp_clk_active_edge="active_edge",
        samp_quant_samp_mode="sample_mode",
        samp_quant_samp_per_chan="samps_per_chan",
    ),
    "CfgDigEdgeStartTrig": _configure(
        "trig",
        {"start_trig_type": DIGITAL_EDGE},
        dig_edge_start_trig_src="trigger_source",
        dig_edge_start_trig_edge="trigger_edge",
    ),
    "DisableStartTrig": _configure("trig", {"start_trig_type": NO_TRIGGER}),
    "CfgInputBuffer": _configure("buffer", {}, input_buf_size="num_samps_per_chan"),
    "CfgOutputBuffer": _configure("buffer", {}, output_buf_size="num_samps_per_chan"),
    "ReadAnalogF64": _read,
    "ReadAnalogScalarF64": _read_scalar,
    "WriteAnalogF64": _write,
    "WriteAnalogScalarF64": _write,
    "ResetDevice": lambda driver, request: driver.reset_device(request.device_name),
    "SelfTestDevice": _self_test,
    "GetErrorString": lambda driver, request: {"error_string": f"Simulated NI-DAQmx status {request.error_code}."},
}
