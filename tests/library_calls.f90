! Calls each procedure of the Fortran module, for test_library.py. The last call is a mistake.
program library_calls
  use pcdmx
  implicit none
  integer, parameter :: dp = kind(1d0)
  real(dp), parameter :: pole(3) = [0, 0, 1]
  character(*), parameter :: line = '(a, *(es25.16e3))'
  type(pcdmx_table) :: table, missing
  character(500) :: path
  real(dp) :: ends(3, 4, 2), gradient(3, 4, 2), first(2), second(2), steps(2)
  logical :: ok

  call get_command_argument(1, path)
  table = pcdmx_open(path)
  if (pcdmx_problems(table) /= "") error stop "it has problems"
  ends(:, :, 1) = reshape([pole, [60, 0, 80] / 1d2, pole, [48, 64, 60] / 1d2], [3, 4])
  ends(:, :, 2) = reshape([pole, [100, 0, 0] / 1d2, pole, [80, 60, 0] / 1d2], [3, 4])
  steps = acos(sum(ends(:, 2, :) * ends(:, 4, :), 1))

  print line, "parameters", pcdmx_parameter(table, "t"), pcdmx_parameter(table, "core  ")
  call pcdmx_diagonal(table, [1d0, 2d0], first, slope=second)
  print line, "diagonal", first, second
  print line, "link", pcdmx_link(table, pole, ends(:, 2, 1), pole, ends(:, 4, 1))
  print line, "in_core", pcdmx_link(table, pole, pole, pole, ends(:, 4, 1))
  call pcdmx_links(table, ends, first, second)
  print line, "links", first, second
  call pcdmx_link_gradients(table, ends, first, gradient)
  print line, "gradients", first, gradient
  print line, "free_link", pcdmx_free_link(table, 2, ends(:, 2, 1), ends(:, 4, 1))
  call pcdmx_free_links(table, 2, ends(:, 2:4:2, :), first, second)
  print line, "free_links", first, second
  call pcdmx_free_action(0.5_dp, 1.0_dp, 2.0_dp, steps, first, second)
  print line, "free_action", first, second
  missing = pcdmx_open("missing.dat", ok)
  print '(l1, 1x, a)', ok, pcdmx_error()
  call pcdmx_close(missing)
  call pcdmx_links(table, ends, first(:1))
end program
