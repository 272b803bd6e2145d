"""The largest input that is accepted. Anything beyond is refused before memory is spent on it."""

# A corpus, and its run.
EVENTS = 20_000_000
DETECTORS = 64
COHERENT_DETECTORS = 6  #: in `transient` and in a search
EVENT_VALUES = 2**21  #: samples over all detectors
EVENT_SAMPLES = 2**20  #: in each detector
FEWEST_SAMPLES = 64  #: likewise
EVENT_CELLS = 50_000_000  #: over all the planes of one event
MATLAB_VALUES = 2**26  #: in a corpus from before version 7.3, which is read whole
VIEWS = 64
VIEW_HEIGHT = 256  #: width times band
CHUNK_EVENTS = 16_384
CHUNK_VALUES = 50_000_000  #: events times columns
SWEEP_RUNS = 256

# Tests.
COMPONENTS = 100  #: K
NULL_SIZE = 1_000_000  #: B
NULL_HOLES = 16_000_000  #: B times K times the detectors

# An export's arrays.
ARRAY_SIDE = 4096  #: pixels, where a size is chosen
ARRAY_VALUES = 2**26  #: of one event, in one array

# A simulated signal. A louder one would leave single precision no digits for the noise.
SIMULATED_SNR = 100_000

# A classifier.
FOLDS = 20

# The Bayes factor.
TEMPLATES = 1024
TEMPLATE_SECONDS = 4096  #: templates times an event's duration
SEARCH_TEMPLATES = 512
LIGHTEST_HOLE = 5  #: solar masses, in the bank of a search
HEAVIEST_HOLE = 200

# One series.
RECORDING_SAMPLES = 2**27  #: over all channels: 50 minutes of stereo at 22 kHz
LONG_SAMPLES = 2**32  #: in each channel that `detect` reads block by block: a day at 48 kHz
CHANNELS = 64
PLANE_SAMPLES = 2**17  #: of a series that is tested or drawn as one plane
PLANE_HEIGHT = 512  #: width times band; the matrix of the STFT grows with its square

# Continuous strain.
STRAIN_RATE = 16_384
STRAIN_SECONDS = 10**8
SEGMENT_LIST_BYTES = 2**26  #: about two million segments
SEARCH_FREQUENCY = 3840
CHUNK_AREA = 500_000  #: seconds times hertz
BACKGROUND_YEARS = 100_000
CUT_SECONDS = 256  #: of an event that is cut from it
INJECTED_SNR = 100  #: of a population. A table's sources may reach `SIMULATED_SNR`
INJECTED_ROWS = 2**24  #: of a table of sources, or of a waveform
INJECTED_SECONDS = 2048  #: of one signal
INJECTED_TOGETHER = 1000  #: sources within any 100 s

TEXT_BYTES = 2**29
