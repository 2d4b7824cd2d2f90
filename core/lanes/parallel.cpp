#include "lanes/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <future>
#include <vector>

namespace lieopt {
namespace {

// An operation takes about half a nanosecond, and starting a thread about 10⁵ of them.
constexpr double operations_per_range = 2e5;
constexpr Index ranges_per_thread = 4;
constexpr auto between_polls = std::chrono::milliseconds(100);

std::atomic<int> thread_count = 1;
std::atomic<void (*)()> interruption = nullptr;

}  // namespace

void set_thread_count(int count) { thread_count = std::max(count, 1); }

void set_interruption(void (*poll)()) { interruption = poll; }

void in_parallel(Index count, Index grain, double operations,
                 const std::function<void(Index, Index)>& task) {
    const double grains = operations_per_range / (std::max(operations, 1.0) * double(grain));
    const Index length = grain * (1 + Index(grains)), ranges = (count + length - 1) / length;
    std::atomic<Index> next = 0;
    const auto work = [&](void (*poll)()) {
        auto polled = std::chrono::steady_clock::now();
        try {
            for (Index range = next++; range < ranges; range = next++) {
                task(range * length, std::min((range + 1) * length, count));
                if (poll != nullptr && std::chrono::steady_clock::now() - polled > between_polls) {
                    poll();
                    polled = std::chrono::steady_clock::now();
                }
            }
        } catch (...) {
            next = ranges;
            throw;
        }
    };
    std::vector<std::future<void>> helpers;
    for (Index k = 1; k < std::min<Index>(thread_count, ranges / ranges_per_thread); ++k) {
        helpers.push_back(std::async(std::launch::async | std::launch::deferred, work, nullptr));
    }
    work(interruption);
    for (auto& helper : helpers) helper.get();
}

}  // namespace lieopt
