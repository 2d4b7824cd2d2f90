// Sharing independent items among the cores, and stopping when the user asks.

#pragma once

#include <cstddef>
#include <functional>

namespace lieopt {

using Index = std::ptrdiff_t;

/// The most threads that one call may use.
void set_thread_count(int count);

/// A function that throws if the work should stop. The calling thread runs it now and then.
void set_interruption(void (*poll)());

/// Run `task(first, stop)` on ranges that cover `count` items of about so many `operations` each.
///
/// Each range begins at a multiple of `grain`, and the ranges depend on the arguments alone. So the
/// results are the same, bit for bit, with any number of threads.
void in_parallel(Index count, Index grain, double operations,
                 const std::function<void(Index, Index)>& task);

}  // namespace lieopt
