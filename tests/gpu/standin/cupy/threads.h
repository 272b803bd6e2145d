// Runs unchanged CUDA kernels on the CPU. The threads of a block are fibers that take turns at
// each barrier, in either order, so that a missing barrier gives a wrong result. Shared memory
// holds garbage when a block starts, and an index beyond one of its arrays is a fault.
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define __global__
#define __device__
#define __shared__ static __attribute__((section("shared_memory")))
#define __align__(n) alignas(n)
using std::max;
using std::min;

static struct { unsigned x; } threadIdx, blockIdx;
extern __attribute__((weak, visibility("hidden"))) char __start_shared_memory[], __stop_shared_memory[];

template <class To, class From>
To same_bits(From x) { To y; memcpy(&y, &x, sizeof y); return y; }
#define __float_as_uint same_bits<unsigned, float>
#define __uint_as_float same_bits<float, unsigned>
#define __double_as_longlong same_bits<long long, double>
#define __longlong_as_double same_bits<double, long long>

namespace emulation {
enum Fault { NONE, DIVERGED, OUT_OF_BOUNDS };
struct Fiber { jmp_buf resume; bool exists, finished; char stack[1 << 15]; };
static Fiber fibers[1024];
static jmp_buf scheduler, launcher;
static void (*body)(void**);
static void** arguments;
static bool in_fiber;

[[noreturn]] static void fail(Fault fault) {
    for (Fiber& fiber : fibers) fiber.exists = false;
    _longjmp(launcher, fault);
}

__attribute__((noinline)) static void yield() {
    if (!_setjmp(fibers[threadIdx.x].resume)) _longjmp(scheduler, 1);
}

static void fiber_main() {
    for (;;) {
        body(arguments);
        fibers[threadIdx.x].finished = true;
        yield();
    }
}

// Run a thread up to its next barrier. Returns whether it has finished instead.
__attribute__((noinline)) static bool take_turn(unsigned thread) {
    threadIdx.x = thread;
    fibers[thread].finished = false;
    if (_setjmp(scheduler)) return fibers[threadIdx.x].finished;
    Fiber& fiber = fibers[thread];
    if (fiber.exists) _longjmp(fiber.resume, 1);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
    makecontext(&context, fiber_main, 0);
    fiber.exists = true;
    setcontext(&context);
    __builtin_unreachable();
}

static void run_block(int threads, bool backwards) {
    const auto thread = [&](int turn) { return backwards ? threads - 1 - turn : turn; };
    memset(__start_shared_memory, 0xFF, __stop_shared_memory - __start_shared_memory);
    in_fiber = true;
    if (take_turn(thread(0))) {  // it met no barrier, so no other may, and they need no fibers
        in_fiber = false;
        for (int turn = 1; turn < threads; ++turn) {
            threadIdx.x = thread(turn);
            body(arguments);
        }
        return;
    }
    for (int first = 1, finished = 0; finished < threads; first = 0) {
        for (int turn = first; turn < threads; ++turn) finished += take_turn(thread(turn));
        if (finished % threads) fail(DIVERGED);
    }
}

template <class... A, size_t... I>
void call(void (*kernel)(A...), void** values, std::index_sequence<I...>) {
    kernel(*static_cast<A*>(values[I])...);
}
template <class... A>
void call(void (*kernel)(A...), void** values) { call(kernel, values, std::index_sequence_for<A...>{}); }

static int launch(void (*kernel)(void**), void** values, int blocks, int threads, int backwards) {
#ifdef __SSE__
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);  // flush subnormals, as CuPy's compiler options do
#endif
    body = kernel, arguments = values;
    const int fault = _setjmp(launcher);
    for (int b = 0; b < blocks && !fault; ++b) {
        blockIdx.x = backwards ? blocks - 1 - b : b;
        run_block(threads, backwards);
    }
#ifdef __SSE__
    _mm_setcsr(mode);
#endif
    return fault;
}
}  // namespace emulation

static void __syncthreads() {
    if (!emulation::in_fiber) emulation::fail(emulation::DIVERGED);
    emulation::yield();
}

// What -fsanitize=bounds calls.
extern "C" __attribute__((visibility("hidden"))) void __ubsan_handle_out_of_bounds(void*, void*) {
    emulation::fail(emulation::OUT_OF_BOUNDS);
}

#define EXPORT(name)                                                                         \
    extern "C" int launch_##name(void** values, int blocks, int threads, int backwards) {    \
        return emulation::launch([](void** v) { emulation::call(name, v); }, values, blocks, \
                                 threads, backwards);                                        \
    }
