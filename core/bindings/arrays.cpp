#include "bindings/arrays.hpp"

#include <array>
#include <bit>
#include <string>

namespace lieopt {
namespace {

constexpr std::array dtypes{"float64", "complex128", "int64"};

/// An attribute of NumPy. It is never released, since a static object may outlive the interpreter.
nb::handle numpy(const char* name) {
    return nb::object(nb::module_::import_("numpy").attr(name)).release();
}

nb::handle dtype_of(Kind kind) {
    static const std::array types{numpy(dtypes[0]), numpy(dtypes[1]), numpy(dtypes[2])};
    return types[std::size_t(kind)];
}

/// Whether an object has NumPy's type for a `kind`. A buffer's format is far slower to get.
bool has_kind(Object object, Kind kind) {
    static const nb::handle name = PyUnicode_InternFromString("dtype");
    const nb::object dtype = nb::getattr(object, name, nb::none());
    return dtype.is(dtype_of(kind)) || (!dtype.is_none() && dtype.equal(dtype_of(kind)));
}

std::string listed(const Dimensions& shape) {
    std::string text;
    for (const Index length : shape) {
        text += (text.empty() ? "" : ", ") + (length == any ? "any" : std::to_string(length));
    }
    return "(" + text + ")";
}

}  // namespace

void require(bool holds, const char* message) {
    if (!holds) throw nb::value_error(message);
}

Array::Array(Object object, const char* name, Kind kind, Access access)
    : name_(name), parts_(kind == Kind::complex ? 2 : 1) {
    if (take(object, kind, access)) return;
    static const nb::handle convert = numpy("array");
    if (access != Access::write && !object.is_none()) {
        const nb::object copy = convert(object, dtype_of(kind), nb::arg("order") = "C");
        if (take(copy, kind, access)) return;
    }
    const std::string wanted = dtypes[std::size_t(kind)];
    throw nb::type_error((name + (" must be a contiguous array of " + wanted)).c_str());
}

Array::~Array() { PyBuffer_Release(&view_); }

bool Array::take(Object object, Kind kind, Access access) {
    if (!has_kind(object, kind)) return false;
    const int flags = PyBUF_C_CONTIGUOUS | (access == Access::write ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(object.ptr(), &view_, flags) != 0) {
        PyErr_Clear();
        return false;
    }
    const bool is_aligned = std::bit_cast<std::uintptr_t>(view_.buf) % alignof(double) == 0;
    if (!is_aligned || view_.itemsize != parts_ * Index(sizeof(double))) {
        PyBuffer_Release(&view_);
        return false;
    }
    object_ = nb::borrow(object);
    return true;
}

Index Array::length(Index axis) const {
    if (axis < 0) axis += view_.ndim;
    if (axis < 0 || axis >= view_.ndim) {
        throw nb::value_error((name_ + std::string(" has too few axes")).c_str());
    }
    return view_.shape[axis];
}

void Array::refuse(const Dimensions& wanted) const {
    const Dimensions shape(view_.shape, view_.shape + view_.ndim);
    const std::string message =
        " must end in the shape " + listed(wanted) + "; got " + listed(shape);
    throw nb::value_error((name_ + message).c_str());
}

Dimensions Array::leading(const Dimensions& last) const {
    const Index before = view_.ndim - std::ssize(last);
    if (before < 0) refuse(last);
    for (Index k = 0; k < std::ssize(last); ++k) {
        if (last[k] != any && last[k] != view_.shape[before + k]) refuse(last);
    }
    return {view_.shape, view_.shape + before};
}

const Array& Array::shaped(const Dimensions& shape) const {
    if (!leading(shape).empty()) refuse(shape);
    return *this;
}

std::pair<Index, Index> Array::split(Index axes) const {
    Index count = 1, size = parts_;
    for (Index k = 0; k < view_.ndim; ++k) (k < view_.ndim - axes ? count : size) *= view_.shape[k];
    return {count, size};
}

Stack<const std::int64_t> Array::indices(Index most) const {
    const auto found = stack<const std::int64_t>(0);
    for (Index k = 0; k < found.count; ++k) {
        if (*found[k] < 0 || *found[k] > most) {
            throw nb::index_error((name_ + (" must be from 0 to " + std::to_string(most))).c_str());
        }
    }
    return found;
}

const Array& Arrays::read(Object object, const char* name, Kind kind) {
    return arrays_.emplace_back(object, name, kind, Array::Access::read);
}

const Array& Arrays::write(Object object, const char* name, Kind kind) {
    return arrays_.emplace_back(object, name, kind, Array::Access::write);
}

const Array& Arrays::make(Dimensions shape, const Dimensions& more, Kind kind) {
    static const nb::handle empty = numpy("empty");
    shape.insert(shape.end(), more.begin(), more.end());
    nb::list lengths;
    for (const Index length : shape) lengths.append(length);
    return write(empty(lengths, dtype_of(kind)), "result", kind);
}

Input Arrays::input(Object object, const char* name, const Dimensions& shape, Kind kind) {
    return read(object, name, kind).shaped(shape).stack(std::ssize(shape) - 1);
}

Input Arrays::optional(Object object, const char* name, const Dimensions& shape, Kind kind) {
    return object.is_none() ? Input{} : input(object, name, shape, kind);
}

}  // namespace lieopt
