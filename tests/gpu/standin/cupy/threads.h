// Runs unchanged CUDA kernels on the CPU. The threads of a block are fibers that take turns at
// each barrier, in either order, so that a missing barrier gives a wrong result.
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>
#include <vector>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define __global__
#define __device__
#define __shared__ static
#define __align__(n) alignas(n)
using std::max;
using std::min;

static struct { unsigned x; } threadIdx, blockIdx;

static unsigned __float_as_uint(float x) { unsigned u; memcpy(&u, &x, 4); return u; }
static float __uint_as_float(unsigned u) { float x; memcpy(&x, &u, 4); return x; }

namespace emulation {
struct Fiber { jmp_buf resume; bool started, finished; char stack[1 << 15]; };
static Fiber fibers[1024];
static jmp_buf scheduler;
static void (*body)(void**);
static void** arguments;
static bool in_fiber, met_barrier;

static void fiber_main() {
    body(arguments);
    fibers[threadIdx.x].finished = true;
    _longjmp(scheduler, 1);
}

__attribute__((noinline)) static void take_turn(Fiber& fiber) {
    if (_setjmp(scheduler)) return;
    if (fiber.started) _longjmp(fiber.resume, 1);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
    makecontext(&context, fiber_main, 0);
    fiber.started = true;
    setcontext(&context);
}

// False if some threads left the kernel while others waited at a barrier.
static bool run_block(int threads, bool backwards) {
    for (int t = 0; t < threads; ++t) fibers[t].started = fibers[t].finished = false;
    for (;;) {
        int finished = 0;
        for (int t = 0; t < threads; ++t) {
            threadIdx.x = backwards ? threads - 1 - t : t;
            take_turn(fibers[threadIdx.x]);
            finished += fibers[threadIdx.x].finished;
        }
        if (finished) return finished == threads;
    }
}

template <class... A, size_t... I>
void call(void (*kernel)(A...), void** values, std::index_sequence<I...>) {
    kernel(*static_cast<A*>(values[I])...);
}
template <class... A>
void call(void (*kernel)(A...), void** values) { call(kernel, values, std::index_sequence_for<A...>{}); }

static int launch(void (*kernel)(void**), void** values, int blocks, int threads, int backwards,
                  int cooperative) {
#ifdef __SSE__
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);  // flush subnormals, as CuPy's compiler options do
#endif
    body = kernel, arguments = values, in_fiber = cooperative, met_barrier = false;
    bool sound = true;
    for (int b = 0; b < blocks && sound; ++b) {
        blockIdx.x = backwards ? blocks - 1 - b : b;
        if (cooperative) sound = run_block(threads, backwards);
        for (int t = 0; t < threads && !cooperative; ++t) {
            threadIdx.x = backwards ? threads - 1 - t : t;
            kernel(values);
        }
    }
#ifdef __SSE__
    _mm_setcsr(mode);
#endif
    return sound && !met_barrier;
}
}  // namespace emulation

__attribute__((noinline)) static void __syncthreads() {
    using namespace emulation;
    if (!in_fiber) met_barrier = true;
    else if (!_setjmp(fibers[threadIdx.x].resume)) _longjmp(scheduler, 1);
}

#define EXPORT(name)                                                                         \
    extern "C" int launch_##name(void** values, int blocks, int threads, int backwards,      \
                                 int cooperative) {                                          \
        return emulation::launch([](void** v) { emulation::call(name, v); }, values, blocks, \
                                 threads, backwards, cooperative);                           \
    }
