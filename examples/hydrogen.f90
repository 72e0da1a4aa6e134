! Hydrogen on a sphere of radius 1, at a temperature of 1 hartree, by path-integral Monte Carlo.
! The proton is fixed at the pole, and the electron is a ring of beads. The energy is -1.4114.
!
!     pcdmx tabulate -t 0.25 -n inf --masses inf 1 --charges 1 -1 --off-diagonal -o hydrogen.dat
!     library=$(pcdmx include)
!     gfortran -O2 "$library/pcdmx.c" "$library/pcdmx.f90" hydrogen.f90 -o hydrogen
!     ./hydrogen
program hydrogen
  use pcdmx
  implicit none
  integer, parameter :: dp = kind(1d0), blocks = 50, sweeps = 10000
  real(dp), parameter :: beta = 1, proton(3) = [0, 0, 1]
  type(pcdmx_table) :: table
  real(dp), allocatable :: ring(:, :)
  real(dp) :: energies(0:blocks), mean, error
  integer :: beads, block, sweep, bead

  table = pcdmx_open("hydrogen.dat")
  if (pcdmx_problems(table) /= "") print *, "warning: ", pcdmx_problems(table)
  beads = nint(beta / pcdmx_parameter(table, "t"))
  ring = spread([1.0_dp, 0.0_dp, 0.0_dp], 2, beads)
  call random_init(repeatable=.true., image_distinct=.false.)

  energies = 0
  do block = 0, blocks  ! the first is the warm-up
    do sweep = 1, sweeps
      do bead = 1, beads
        call move(ring(:, modulo(bead - 2, beads) + 1), ring(:, bead), &
                  ring(:, modulo(bead, beads) + 1))
      end do
      energies(block) = energies(block) + energy() / sweeps
    end do
  end do
  mean = sum(energies(1:)) / blocks
  error = norm2(energies(1:) - mean) / sqrt(blocks * (blocks - 1.0_dp))
  print '(a, f8.4, a, f7.4)', "energy", mean, " +-", error
  call pcdmx_close(table)

contains

  ! The whole action of the electron's step from r to rp.
  real(dp) function action(r, rp)
    real(dp), intent(in) :: r(3), rp(3)
    action = pcdmx_free_link(table, 2, r, rp) + pcdmx_link(table, proton, r, proton, rp)
  end function

  ! Metropolis. The trial's chance depends only on its angle from the bead, so it is symmetric.
  subroutine move(before, r, after)
    real(dp), intent(in) :: before(3), after(3)
    real(dp), intent(inout) :: r(3)
    real(dp) :: shift(3), trial(3), chance, change
    do
      call random_number(shift)
      if (norm2(2 * shift - 1) < 1) exit
    end do
    trial = r + 0.9_dp * (2 * shift - 1)
    trial = trial / norm2(trial)
    change = action(before, trial) + action(trial, after) - action(before, r) - action(r, after)
    call random_number(chance)
    if (chance < exp(-change)) r = trial
  end subroutine

  ! -d ln Z / d beta is the mean over links of the action's derivative in the timestep.
  real(dp) function energy()
    real(dp) :: ends(3, 4, beads), free(beads), pair(beads)
    ends(:, 1, :) = spread(proton, 2, beads)
    ends(:, 2, :) = ring
    ends(:, 3, :) = ends(:, 1, :)
    ends(:, 4, :) = cshift(ring, 1, 2)
    call pcdmx_links(table, ends, action_dt=pair)
    call pcdmx_free_links(table, 2, ends(:, 2:4:2, :), action_dt=free)
    energy = sum(free + pair) / beads
  end function
end program
