"""The Kubernetes operator and `springctl`.

Its interfaces are the resources, the command line, the metrics and the chart. No module in this
package is public; programs that want the solver import `spring_solver`.
"""

__version__ = "0.2.0"
