! The published algorithm, written afresh with its constants as arguments. A configuration is
! (theta, phi) for each particle. Expressions whose rounding shows in P keep the paper's order.

subroutine curvature(radius, theta, value)
  implicit none
  double precision, intent(in) :: radius, theta
  double precision, intent(out) :: value
  double precision :: x, inverse, bracket

  x = merge(1d-6, theta, theta == 0)
  inverse = 1/radius
  bracket = 5*x**2 - 3 + (x**2 + 3)*cos(2*x)
  value = max(-inverse**2/6 - bracket/48/(x*sin(x)/inverse)**2, -10d0)
end subroutine

subroutine pair(kind, radius, charge, at, distance, energy)
  implicit none
  character(len=3), intent(in) :: kind
  double precision, intent(in) :: radius, charge, at(2, 2)
  double precision, intent(out) :: distance, energy
  double precision :: cosine

  cosine = product(cos(at(1, :))) + product(sin(at(1, :)))*cos(at(2, 1) - at(2, 2))
  distance = radius*acos(max(-1d0, min(1d0, cosine)))
  select case (kind)
  case ('ong')
    energy = charge/distance
  case ('one')
    energy = charge/(2*radius*sin(distance/2/radius))
  case default
    energy = -charge*log(tan(distance/2/radius))/2
  end select
end subroutine

! The weight of one link: with the potential, and without.
subroutine link_weights(kind, tau, radius, masses, charge, from, to, weights)
  implicit none
  character(len=3), intent(in) :: kind
  double precision, intent(in) :: tau, radius, masses(2), charge, from(2, 2), to(2, 2)
  double precision, intent(out) :: weights(2)
  double precision :: hop(2), ends(2), distance
  integer :: p

  weights = 1
  do p = 1, 2
    hop = radius*from(1, p)*[cos(from(2, p)), sin(from(2, p))] &
          - radius*to(1, p)*[cos(to(2, p)), sin(to(2, p))]
    call curvature(radius, from(1, p), ends(1))
    call curvature(radius, to(1, p), ends(2))
    weights = weights*exp(-masses(p)*sum(hop**2)/2/tau - tau*sum(ends)/2)
  end do
  call pair(kind, radius, charge, from, distance, ends(1))
  call pair(kind, radius, charge, to, distance, ends(2))
  weights(1) = weights(1)*exp(-tau*sum(ends)/2)
end subroutine

subroutine main_loop(tau, mass1, mass2, charge1, charge2, beads, least, kind, seed, &
                     radius, step, goal, core, rows, action, counts)
  implicit none
  integer, intent(in) :: beads, seed, rows
  integer(8), intent(in) :: least
  character(len=3), intent(in) :: kind
  double precision, intent(in) :: tau, mass1, mass2, charge1, charge2, radius, step, goal, core
  double precision, intent(out) :: action(rows)
  integer(8), intent(out) :: counts(rows)
  double precision, parameter :: pi = acos(-1d0)
  double precision :: path(2, 2, 0:beads + 1), distance, energy
  double precision, dimension(2) :: weights, factor, total, squares, mean
  integer :: row, k, angle, p
  integer(8) :: kept

  call srand(seed)
  do row = 1, rows
    path = 0
    path(1, 1, [0, beads + 1]) = row*step
    total = 0
    squares = 0
    kept = 0
    attempts: do
      do k = 1, beads
        do angle = 1, 2
          do p = 1, 2
            path(angle, p, k) = rand()*angle*pi
          end do
        end do
      end do
      weights = 1
      do k = 1, beads + 1
        call pair(kind, radius, charge1*charge2, path(:, :, k), distance, energy)
        if (k <= beads .and. distance < core) cycle attempts
        call link_weights(kind, tau, radius, [mass1, mass2], charge1*charge2, &
                          path(:, :, k - 1), path(:, :, k), factor)
        if (any(factor == 0)) cycle attempts
        weights = weights*factor
      end do
      kept = kept + 1
      total = total + weights
      squares = squares + weights**2
      mean = total/kept
      if (kept > least .and. all(sqrt((squares/kept - mean**2)/kept)/mean < goal)) exit
    end do attempts
    action(row) = -log(mean(1)/mean(2))
    counts(row) = kept
  end do
end subroutine
