! pcdmx for Fortran 2018: the functions of pcdmx.h, which describes them, with arrays that know
! their sizes and outputs that are optional. Compile pcdmx.c with your program as well.
!
! Points are unit vectors. Links are ends(xyz, point, link), with the points r1, r2, r1p and r2p.
module pcdmx
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: pcdmx_table, pcdmx_open, pcdmx_close, pcdmx_error, pcdmx_problems, pcdmx_parameter
  public :: pcdmx_diagonal, pcdmx_link, pcdmx_links, pcdmx_link_gradients
  public :: pcdmx_free_link, pcdmx_free_links, pcdmx_free_action

  integer, parameter :: dp = c_double

  type :: pcdmx_table
    private
    type(c_ptr) :: handle = c_null_ptr
  end type

  interface
    type(c_ptr) function c_open(path) bind(c, name="pcdmx_open")
      import
      character(kind=c_char), intent(in) :: path(*)
    end function

    subroutine c_close(table) bind(c, name="pcdmx_close")
      import
      type(c_ptr), value :: table
    end subroutine

    type(c_ptr) function c_error() bind(c, name="pcdmx_error")
      import
    end function

    type(c_ptr) function c_problems(table) bind(c, name="pcdmx_problems")
      import
      type(c_ptr), value :: table
    end function

    real(dp) function c_parameter(table, name) bind(c, name="pcdmx_parameter")
      import
      type(c_ptr), value :: table
      character(kind=c_char), intent(in) :: name(*)
    end function

    subroutine c_diagonal(table, count, distance, action, action_dt, slope) &
      bind(c, name="pcdmx_diagonal")
      import
      type(c_ptr), value :: table
      integer(c_size_t), value :: count
      real(dp), intent(in) :: distance(*)
      real(dp), intent(out), optional :: action(*), action_dt(*), slope(*)
    end subroutine

    subroutine c_links(table, count, ends, action, action_dt) bind(c, name="pcdmx_links")
      import
      type(c_ptr), value :: table
      integer(c_size_t), value :: count
      real(dp), intent(in) :: ends(*)
      real(dp), intent(out), optional :: action(*), action_dt(*)
    end subroutine

    subroutine c_link_gradients(table, count, ends, action, gradient) &
      bind(c, name="pcdmx_link_gradients")
      import
      type(c_ptr), value :: table
      integer(c_size_t), value :: count
      real(dp), intent(in) :: ends(*)
      real(dp), intent(out), optional :: action(*), gradient(*)
    end subroutine

    subroutine c_free_links(table, particle, count, steps, action, action_dt) &
      bind(c, name="pcdmx_free_links")
      import
      type(c_ptr), value :: table
      integer(c_int), value :: particle
      integer(c_size_t), value :: count
      real(dp), intent(in) :: steps(*)
      real(dp), intent(out), optional :: action(*), action_dt(*)
    end subroutine

    subroutine c_free_action(t, mass, radius, count, theta, action, action_dt) &
      bind(c, name="pcdmx_free_action")
      import
      real(dp), value :: t, mass, radius
      integer(c_size_t), value :: count
      real(dp), intent(in) :: theta(*)
      real(dp), intent(out), optional :: action(*), action_dt(*)
    end subroutine

    integer(c_size_t) function c_length(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  ! A failure stops the program with its reason, unless `ok` is there to be told.
  type(pcdmx_table) function pcdmx_open(path, ok) result(table)
    character(*), intent(in) :: path
    logical, intent(out), optional :: ok
    table%handle = c_open(trim(path) // c_null_char)
    if (present(ok)) then
      ok = c_associated(table%handle)
    else if (.not. c_associated(table%handle)) then
      call give_up(pcdmx_error())
    end if
  end function

  subroutine pcdmx_close(table)
    type(pcdmx_table), intent(inout) :: table
    call c_close(table%handle)
    table%handle = c_null_ptr
  end subroutine

  function pcdmx_error() result(text)
    character(:), allocatable :: text
    call copy_text(c_error(), text)
  end function

  function pcdmx_problems(table) result(text)
    type(pcdmx_table), intent(in) :: table
    character(:), allocatable :: text
    call copy_text(c_problems(table%handle), text)
  end function

  real(dp) function pcdmx_parameter(table, name)
    type(pcdmx_table), intent(in) :: table
    character(*), intent(in) :: name
    pcdmx_parameter = c_parameter(table%handle, trim(name) // c_null_char)
  end function

  subroutine pcdmx_diagonal(table, distance, action, action_dt, slope)
    type(pcdmx_table), intent(in) :: table
    real(dp), intent(in), contiguous :: distance(:)
    real(dp), intent(out), contiguous, optional :: action(:), action_dt(:), slope(:)
    integer(c_size_t) :: count
    count = size(distance, kind=c_size_t)
    call check_outputs(count, action, action_dt, slope)
    call c_diagonal(table%handle, count, distance, action, action_dt, slope)
  end subroutine

  ! P of one link.
  real(dp) function pcdmx_link(table, r1, r2, r1p, r2p)
    type(pcdmx_table), intent(in) :: table
    real(dp), intent(in) :: r1(3), r2(3), r1p(3), r2p(3)
    real(dp) :: action(1)
    call c_links(table%handle, 1_c_size_t, [r1, r2, r1p, r2p], action)
    pcdmx_link = action(1)
  end function

  subroutine pcdmx_links(table, ends, action, action_dt)
    type(pcdmx_table), intent(in) :: table
    real(dp), intent(in), contiguous :: ends(:, :, :)
    real(dp), intent(out), contiguous, optional :: action(:), action_dt(:)
    call check_outputs(link_count(ends, 4), action, action_dt)
    call c_links(table%handle, link_count(ends, 4), ends, action, action_dt)
  end subroutine

  subroutine pcdmx_link_gradients(table, ends, action, gradient)
    type(pcdmx_table), intent(in) :: table
    real(dp), intent(in), contiguous :: ends(:, :, :)
    real(dp), intent(out), contiguous, optional :: action(:)
    real(dp), intent(out), contiguous :: gradient(:, :, :)
    call check_outputs(link_count(ends, 4), action)
    if (any(shape(gradient) /= shape(ends))) call give_up("gradient must have the shape of ends")
    call c_link_gradients(table%handle, link_count(ends, 4), ends, action, gradient)
  end subroutine

  ! The free action of one step of particle 1 or 2.
  real(dp) function pcdmx_free_link(table, particle, r, rp)
    type(pcdmx_table), intent(in) :: table
    integer, intent(in) :: particle
    real(dp), intent(in) :: r(3), rp(3)
    real(dp) :: action(1)
    call c_free_links(table%handle, int(particle, c_int), 1_c_size_t, [r, rp], action)
    pcdmx_free_link = action(1)
  end function

  ! Steps are steps(xyz, start or end, link).
  subroutine pcdmx_free_links(table, particle, steps, action, action_dt)
    type(pcdmx_table), intent(in) :: table
    integer, intent(in) :: particle
    real(dp), intent(in), contiguous :: steps(:, :, :)
    real(dp), intent(out), contiguous, optional :: action(:), action_dt(:)
    integer(c_size_t) :: count
    count = link_count(steps, 2)
    call check_outputs(count, action, action_dt)
    call c_free_links(table%handle, int(particle, c_int), count, steps, action, action_dt)
  end subroutine

  subroutine pcdmx_free_action(t, mass, radius, theta, action, action_dt)
    real(dp), intent(in) :: t, mass, radius
    real(dp), intent(in), contiguous :: theta(:)
    real(dp), intent(out), contiguous, optional :: action(:), action_dt(:)
    call check_outputs(size(theta, kind=c_size_t), action, action_dt)
    call c_free_action(t, mass, radius, size(theta, kind=c_size_t), theta, action, action_dt)
  end subroutine

  integer(c_size_t) function link_count(links, points)
    real(dp), intent(in) :: links(:, :, :)
    integer, intent(in) :: points
    if (size(links, 1) /= 3 .or. size(links, 2) /= points) &
      call give_up("ends must have the shape (3, 4, count), and steps (3, 2, count)")
    link_count = size(links, 3, c_size_t)
  end function

  subroutine check_outputs(count, first, second, third)
    integer(c_size_t), intent(in) :: count
    real(dp), optional :: first(:), second(:), third(:)
    logical :: fits
    fits = .true.
    if (present(first)) fits = size(first, kind=c_size_t) == count
    if (present(second)) fits = fits .and. size(second, kind=c_size_t) == count
    if (present(third)) fits = fits .and. size(third, kind=c_size_t) == count
    if (.not. fits) call give_up("an output must have one entry for each input")
  end subroutine

  subroutine copy_text(address, text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable, intent(out) :: text
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(address, letters, [c_length(address)])
    allocate(character(size(letters)) :: text)
    text = transfer(letters, text)
  end subroutine

  subroutine give_up(reason)
    character(*), intent(in) :: reason
    error stop "pcdmx: " // reason
  end subroutine
end module
