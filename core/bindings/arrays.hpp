// NumPy arrays as the kernels' stacks. Every size is checked here, so the kernels check none.

#pragma once

#include <nanobind/nanobind.h>

#include <cstdint>
#include <deque>
#include <vector>

#include "lanes/stack.hpp"

namespace lieopt {

namespace nb = nanobind;

using Dimensions = std::vector<Index>;
using Object = nb::handle;

enum class Kind : std::uint8_t { real, complex, integer };

/// A length that is not checked.
constexpr Index any = -1;

inline Kind kind_of(Index parts) { return parts == 2 ? Kind::complex : Kind::real; }

/// Raise a `ValueError` with the `message`, unless the condition `holds`.
void require(bool holds, const char* message);

/// A contiguous array, which stays where it is for as long as this lives.
class Array {
  public:
    enum class Access : bool { read, write };

    /// An array that is only read is converted if need be.
    Array(Object object, const char* name, Kind kind, Access access);
    Array(const Array&) = delete;
    Array& operator=(const Array&) = delete;
    ~Array();

    nb::object object() const { return object_; }
    Index length(Index axis) const;

    /// Refuse an array that does not have this `shape`.
    const Array& shaped(const Dimensions& shape) const;

    /// The lengths of the leading axes. The trailing axes must have the lengths `last`.
    Dimensions leading(const Dimensions& last) const;

    /// The array as a stack of arrays with `axes` axes each. An empty array gives no stack.
    template <class Number = const double>
    Stack<Number> stack(Index axes) const {
        const auto [count, size] = split(axes);
        return {count * size == 0 ? nullptr : static_cast<Number*>(view_.buf), count, size};
    }

    /// The array as a stack of integers, which must lie from 0 to `most`.
    Stack<const std::int64_t> indices(Index most) const;

  private:
    bool take(Object object, Kind kind, Access access);
    std::pair<Index, Index> split(Index axes) const;
    [[noreturn]] void refuse(const Dimensions& wanted) const;

    nb::object object_;
    Py_buffer view_{};
    const char* name_;
    Index parts_;
};

/// The arrays of one call.
class Arrays {
  public:
    Arrays() = default;
    Arrays(const Arrays&) = delete;
    Arrays& operator=(const Arrays&) = delete;

    const Array& read(Object object, const char* name, Kind kind = Kind::real);
    const Array& write(Object object, const char* name, Kind kind = Kind::real);
    const Array& make(Dimensions shape, const Dimensions& more = {}, Kind kind = Kind::real);

    /// A stack along the first axis of an array, which must have the given `shape`.
    Input input(Object object, const char* name, const Dimensions& shape, Kind kind = Kind::real);

    /// A stack along the first axis of an array of the given `shape`, or no stack for `None`.
    Input optional(Object object, const char* name, const Dimensions& shape,
                   Kind kind = Kind::real);

  private:
    std::deque<Array> arrays_;
};

/// Run a kernel without the interpreter's lock.
template <class Kernel>
auto unlocked(const Kernel& kernel) {
    const nb::gil_scoped_release released;
    return kernel();
}

void bind_groups(nb::module_& module);
void bind_projective(nb::module_& module);
void bind_flows(nb::module_& module);
void bind_diagonals(nb::module_& module);
void bind_guesses(nb::module_& module);
void bind_stages(nb::module_& module);
void bind_summaries(nb::module_& module);
void bind_integrator(nb::module_& module);
void bind_odes(nb::module_& module);

}  // namespace lieopt
