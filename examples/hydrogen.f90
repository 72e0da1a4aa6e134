! Hydrogen on a sphere of radius 1, at a temperature of 1 hartree, by path-integral Monte Carlo.
! The proton is infinitely heavy, and the electron is a ring of beads. The energy is -1.4114.
!
!     pcdmx tabulate -t 0.25 -n inf --masses inf 1 --charges 1 -1 --off-diagonal -o hydrogen.dat
!     library=$(pcdmx include)
!     gfortran -O2 "$library/pcdmx.c" "$library/pcdmx.f90" hydrogen.f90 -o hydrogen
!     ./hydrogen
program hydrogen
  use pcdmx
  implicit none
  integer, parameter :: dp = kind(1d0), blocks = 50, sweeps = 10000
  real(dp), parameter :: beta = 1
  type(pcdmx_table) :: table
  real(dp), allocatable :: ring(:, :)
  real(dp) :: proton(3) = [0, 0, 1], energies(0:blocks), mean, error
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
        call move_bead(ring(:, modulo(bead - 2, beads) + 1), ring(:, bead), &
                       ring(:, modulo(bead, beads) + 1))
      end do
      call move_proton()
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

  ! A trial point. Its chance depends only on its angle from r, so the move is symmetric.
  function near(r, reach)
    real(dp), intent(in) :: r(3), reach
    real(dp) :: near(3), shift(3)
    do
      call random_number(shift)
      shift = 2 * shift - 1
      if (sum(shift**2) < 1) exit
    end do
    near = (r + reach * shift) / norm2(r + reach * shift)
  end function

  ! Metropolis's rule, for this change in the action.
  logical function accepted(change)
    real(dp), intent(in) :: change
    real(dp) :: chance
    call random_number(chance)
    accepted = chance < exp(-change)
  end function

  subroutine move_bead(before, r, after)
    real(dp), intent(in) :: before(3), after(3)
    real(dp), intent(inout) :: r(3)
    real(dp) :: trial(3), old
    trial = near(r, 1.2_dp)
    old = action(before, r) + action(r, after)
    if (accepted(action(before, trial) + action(trial, after) - old)) r = trial
  end subroutine

  ! This is the same as turning the whole ring, which leaves its free action as it is.
  subroutine move_proton()
    real(dp) :: trial(3), old(beads), new(beads)
    trial = near(proton, 1.5_dp)
    call pcdmx_links(table, links(proton), old)
    call pcdmx_links(table, links(trial), new)
    if (accepted(sum(new - old))) proton = trial
  end subroutine

  ! The ring's links, as (xyz, [r1, r2, r1p, r2p], link), with the proton at r1.
  function links(r1)
    real(dp), intent(in) :: r1(3)
    real(dp) :: links(3, 4, beads)
    integer :: i
    do i = 1, beads
      links(:, 1, i) = r1
      links(:, 2, i) = ring(:, i)
      links(:, 3, i) = r1
      links(:, 4, i) = ring(:, modulo(i, beads) + 1)
    end do
  end function

  ! -d ln Z / d beta is the mean over links of the action's derivative in the timestep.
  real(dp) function energy()
    real(dp) :: ends(3, 4, beads), free(beads), pair(beads)
    ends = links(proton)
    call pcdmx_links(table, ends, action_dt=pair)
    call pcdmx_free_links(table, 2, ends(:, 2:4:2, :), action_dt=free)
    energy = sum(free + pair) / beads
  end function
end program
