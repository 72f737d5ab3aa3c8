//! Seeded choices.

use proptest::{
    prelude::Rng,
    test_runner::{RngAlgorithm, TestRng},
};

pub struct Dice(TestRng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4)))
    }

    pub fn below(&mut self, end: usize) -> usize {
        self.0.next_u32() as usize % end
    }

    pub fn chance(&mut self, percent: usize) -> bool {
        self.below(100) < percent
    }

    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// Mostly one of those that are `preferred`, if there are any.
    pub fn prefer<T: Clone>(&mut self, choices: &[T], preferred: impl Fn(&T) -> bool) -> Option<T> {
        let best = Vec::from_iter(choices.iter().filter(|choice| preferred(choice)).cloned());
        let choices = if !best.is_empty() && self.chance(80) { &best } else { choices };
        (!choices.is_empty()).then(|| self.pick(choices))
    }
}
