"""PATH's C interface, as far as versions 4.7 and 5 share it."""

import ctypes
import sys
from ctypes import CFUNCTYPE, POINTER, Structure, c_char, c_char_p, c_double, c_int, c_void_p
from typing import Any

INFINITY = 1e20
LARGEST_INT = 2**31 - 1
LOG = 1  # The log's bit in an output mode. The other bits are the status and listing files.

# Arrays arrive as plain addresses, which cost far less than ctypes pointers.
_Array = c_void_p
ProblemSize = CFUNCTYPE(None, c_void_p, POINTER(c_int), POINTER(c_int))
Bounds = CFUNCTYPE(None, c_void_p, c_int, _Array, _Array, _Array)
Function = CFUNCTYPE(c_int, c_void_p, c_int, _Array, _Array)
Jacobian = CFUNCTYPE(
    c_int, c_void_p, c_int, _Array, c_int, _Array, POINTER(c_int), _Array, _Array, _Array, _Array
)
Name = CFUNCTYPE(None, c_void_p, c_int, _Array, c_int)
Print = CFUNCTYPE(None, c_void_p, c_int, c_char_p)
Report = CFUNCTYPE(None, c_void_p, c_char_p)
Notify = CFUNCTYPE(None, c_void_p)
Check = CFUNCTYPE(c_int, c_void_p)


class McpInterface(Structure):
    _fields_ = (
        ("interface_data", c_void_p),
        ("problem_size", ProblemSize),
        ("bounds", Bounds),
        ("function_evaluation", Function),
        ("jacobian_evaluation", Jacobian),
        ("hessian_evaluation", c_void_p),
        ("start", c_void_p),
        ("finish", c_void_p),
        ("variable_name", Name),
        ("constraint_name", Name),
        ("basis", c_void_p),
    )


class OutputInterface(Structure):
    _fields_ = (("output_data", c_void_p), ("print", Print), ("flush", c_void_p))


class ErrorInterface(Structure):
    _fields_ = (("error_data", c_void_p), ("error", Report), ("warning", Report))


class InterruptInterface(Structure):
    _fields_ = (
        ("interrupt_data", c_void_p),
        ("set", Notify),
        ("restore", Notify),
        ("check", Check),
    )


class Information(Structure):
    """The fields before the booleans. Bindings disagree on their width, so they all stay 0."""

    _fields_ = (
        ("residual", c_double),
        ("distance", c_double),
        ("steplength", c_double),
        ("total_time", c_double),
        ("basis_time", c_double),
        ("maximum_distance", c_double),
        ("major_iterations", c_int),
        ("minor_iterations", c_int),
        ("crash_iterations", c_int),
        ("function_evaluations", c_int),
        ("jacobian_evaluations", c_int),
        ("gradient_steps", c_int),
        ("restarts", c_int),
        ("generate_output", c_int),
        ("generated_output", c_int),
        ("_rest", c_char * 256),
    )


_SIGNATURES: dict[str, tuple[Any, ...]] = {  # The result, then the arguments.
    "Path_Version": (c_char_p,),
    "Path_CheckLicense": (c_int, c_int, c_int),
    "Path_AddOptions": (None, c_void_p),
    "Path_Solve": (c_int, c_void_p, POINTER(Information)),
    "Options_Create": (c_void_p,),
    "Options_Default": (None, c_void_p),
    "Options_Set": (c_int, c_void_p, c_char_p),
    "MCP_Create": (c_void_p, c_int, c_int),
    "MCP_Destroy": (None, c_void_p),
    "MCP_SetInterface": (None, c_void_p, POINTER(McpInterface)),
    "MCP_Jacobian_Structure_Constant": (None, c_void_p, c_int),
    "MCP_Jacobian_Data_Contiguous": (None, c_void_p, c_int),
    "MCP_GetX": (c_void_p, c_void_p),
    "Output_SetInterface": (None, POINTER(OutputInterface)),
    "Error_SetInterface": (None, POINTER(ErrorInterface)),
    "Interrupt_SetInterface": (None, POINTER(InterruptInterface)),
}


def flag_reader(kind: Any) -> Any:
    """A callback of this kind that only tells whether its first argument is a non-empty string.

    PATH makes some callbacks hundreds of times a solve, so C's `strlen` stands in for Python.
    """
    return ctypes.cast(ctypes.CDLL("msvcrt" if sys.platform == "win32" else None).strlen, kind)


def load(file: str) -> ctypes.CDLL:
    """The library with its functions declared. Raises `OSError` if it is not PATH's."""
    library = ctypes.CDLL(file)
    for name, (result, *arguments) in _SIGNATURES.items():
        if not hasattr(library, name):
            raise OSError(f"it has no function {name}")
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def unload(library: ctypes.CDLL) -> None:
    """Drop the library, so that the next `load` starts with fresh global state."""
    handle = ctypes.c_void_p(library._handle)  # Public, for all its name.
    if sys.platform == "win32":
        ctypes.windll.kernel32.FreeLibrary(handle)
    else:
        ctypes.CDLL(None).dlclose(handle)
