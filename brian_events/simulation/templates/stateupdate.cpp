{# The number of neurons in use is a run-time value, and neurons are independent within a step. #}
{# USES_VARIABLES { N } #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}
{% block maincode %}
    {% if 'stateupdater' in codeobj_name %}
    exchange::UpdateTimer _timer;
    {% endif %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}
    const int _used = exchange::{{owner.name}}_size;
    #pragma omp simd simdlen(8)
    for (int _idx = 0; _idx < _used; _idx++)
    {
        {{vector_code|autoindent}}
    }
{% endblock %}
