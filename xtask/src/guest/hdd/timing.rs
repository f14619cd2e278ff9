//! When a 7200 rpm disk would end each request. Times are in seconds.
//!
//! The image stands for the whole platter. A request costs a seek, the wait for its sector to come
//! round, and its transfer. One that starts where the last ended costs only the transfer, which
//! stands for a real disk's read-ahead. Of the waiting requests the head takes the one that it can
//! reach soonest, as with native command queuing.

const TURN: f64 = 60.0 / 7200.0;
const BYTES_A_SECOND: f64 = 180e6;
const TRACK_BYTES: f64 = BYTES_A_SECOND * TURN;
const SHORTEST_SEEK: f64 = 0.8e-3;
/// What crossing the whole platter adds. The arm accelerates, so time goes as the root of distance.
const FULL_STROKE: f64 = 15e-3;
/// A request that has waited longer than this goes next.
const LONGEST_WAIT: f64 = 0.5;

pub struct Request<Job> {
    pub arrived: f64,
    pub offset: u64,
    pub bytes: u32,
    pub job: Job,
}

pub struct Drive {
    bytes: u64,
    /// Where the last request ended.
    head: u64,
    /// When it ended. At zero, byte 0 is under the head.
    clock: f64,
}

impl Drive {
    pub fn new(bytes: u64) -> Self {
        Self { bytes, head: 0, clock: 0.0 }
    }

    /// Takes a request out of `waiting`, which is in order of arrival, and tells when it ends.
    pub fn serve_next<Job>(&mut self, waiting: &mut Vec<Request<Job>>) -> Option<(Job, f64)> {
        let oldest = waiting.first()?.arrived;
        self.clock = self.clock.max(oldest);
        // The caller may run late, and hold requests that the drive could not yet have seen.
        let seen = waiting.partition_point(|request| request.arrived <= self.clock);
        let choices = if self.clock - oldest > LONGEST_WAIT { 1 } else { seen };
        let delays = waiting[..choices].iter().map(|request| self.time_to_reach(request.offset));
        let (index, delay) = delays.enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let request = waiting.remove(index);
        self.clock += delay + f64::from(request.bytes) / BYTES_A_SECOND;
        self.head = request.offset + u64::from(request.bytes);
        Some((request.job, self.clock))
    }

    fn time_to_reach(&self, offset: u64) -> f64 {
        let distance = offset.abs_diff(self.head) as f64;
        let seek = match distance {
            0.0 => return 0.0,
            ..TRACK_BYTES => 0.0,
            _ => SHORTEST_SEEK + FULL_STROKE * (distance / self.bytes as f64).sqrt(),
        };
        seek + (offset as f64 / BYTES_A_SECOND - self.clock - seek).rem_euclid(TURN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A track passes in 8,333 µs, and 180 bytes in one.
    const TRACK: u64 = 1_500_000;
    const DISK: u64 = 4_000_000 * TRACK;

    /// Serves requests of (arrival, offset, bytes). Gives the index and the end, in µs, of each.
    fn served(requests: &[(f64, u64, u32)]) -> Vec<(usize, u64)> {
        let numbered = requests.iter().enumerate();
        let mut waiting: Vec<_> = numbered
            .map(|(job, &(arrived, offset, bytes))| Request { arrived, offset, bytes, job })
            .collect();
        let mut drive = Drive::new(DISK);
        let ends = std::iter::from_fn(|| drive.serve_next(&mut waiting));
        ends.map(|(job, end)| (job, (end * 1e6).round() as u64)).collect()
    }

    #[test]
    fn a_stream_costs_only_its_transfer_even_after_a_pause() {
        let stream = [(0.0, 0, 180_000), (0.0, 180_000, 1_800_000), (1.003, 1_980_000, 180_000)];
        assert_eq!(served(&stream), [(0, 1_000), (1, 11_000), (2, 1_004_000)]);
    }

    #[test]
    fn a_sector_of_the_same_track_costs_the_wait_for_it() {
        assert_eq!(served(&[(0.0, TRACK / 2, 180)]), [(0, 4_168)]);
        // To read the same bytes again takes one whole turn.
        assert_eq!(served(&[(0.0, 0, 180_000); 2]), [(0, 1_000), (1, 9_333)]);
    }

    #[test]
    fn a_seek_that_just_misses_its_sector_costs_another_turn() {
        // A sixteenth of the platter takes 0.8 + 15 / 4 = 4.55 ms to cross.
        let passing_at = |micros: u64| served(&[(0.0, DISK / 16 + micros * 180, 180)]);
        assert_eq!(passing_at(4_600), [(0, 4_601)]);
        assert_eq!(passing_at(4_500), [(0, 12_834)]);
        // The last track takes 15.8 ms to reach, and its start passes after two turns.
        assert_eq!(served(&[(0.0, DISK - TRACK, 180)]), [(0, 16_668)]);
    }

    #[test]
    fn the_nearest_request_goes_first_if_it_has_arrived() {
        let order = |arrival| served(&[(0.0, DISK / 2, 512), (arrival, 1_000, 512)])[0].0;
        assert_eq!([order(0.0), order(0.001)], [1, 0]);
    }

    #[test]
    fn a_stream_starves_another_request_for_half_a_second() {
        // Each piece of the stream takes 30 ms, so the 17th is the first to end after 500 ms.
        let stream = (0..30).map(|piece| (0.0, piece * 5_400_000, 5_400_000));
        let requests: Vec<_> = [(0.0, DISK / 2, 512)].into_iter().chain(stream).collect();
        assert_eq!(served(&requests).iter().position(|(job, _)| *job == 0), Some(17));
    }

    #[test]
    fn random_requests_take_the_mean_seek_and_half_a_turn() {
        // The mean root of the distance between two random points of a unit line is 8/15.
        let expected = 800.0 + 15_000.0 * 8.0 / 15.0 + 8_333.0 / 2.0;
        let (mut random, mut drive) = (fastrand::Rng::with_seed(1), Drive::new(DISK));
        for _ in 0..10_000 {
            let request = Request { arrived: 0.0, offset: random.u64(..DISK), bytes: 0, job: () };
            drive.serve_next(&mut vec![request]);
        }
        let mean_micros = drive.clock / 10_000.0 * 1e6;
        assert!((mean_micros / expected - 1.0).abs() < 0.01, "{mean_micros}");
    }
}
