//! The library as a program uses it, on a driver that the tests control.

mod drivers;
mod rig;
mod supervision;
mod tasks;
